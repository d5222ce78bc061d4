"""Run a job in R on the same arrays, BLAS and threads as numpy has, or find that R or its package is absent."""

import os
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

_TIMER = """
seconds <- Inf
for (turn in seq_len({repeats})) seconds <- min(seconds, system.time(result <- {{ {job} }})[["elapsed"]])
writeBin(as.double(c(seconds, {answer})), "answer", endian = "little")
"""


@dataclass(frozen=True)
class PeerRun:
    """The best time of a job in R, and its answer as a flat array, by columns."""

    seconds: float
    answer: np.ndarray


def run_r(
    package: str, job: str, arrays: dict[str, np.ndarray], *, answer: str = "result", setup: str = "", repeats: int = 1
) -> PeerRun | None:
    """Time the R expression `job`, or give None when R or `package` is absent.

    Each of `arrays` is a matrix of that name in R. `setup` runs first and is not timed; nor is `answer`, an expression
    that takes the numbers to compare from `result`, the value of the job.
    """
    if r_version(package) is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        lines = [f"suppressMessages(library({package}))", "set.seed(1)"]
        for name, values in arrays.items():
            Path(folder, name).write_bytes(np.asarray(values, dtype="<f8").tobytes(order="F"))
            lines.append(
                f'{name} <- matrix(readBin("{name}", "double", {values.size}, endian = "little"), {len(values)})'
            )
        lines += [setup, _TIMER.format(repeats=repeats, job=job, answer=answer)]
        Path(folder, "job.R").write_text("\n".join(lines))
        finished = _rscript("job.R", folder=folder)
        if finished.returncode:
            raise RuntimeError(f"R failed on {job}:\n{finished.stderr}")
        numbers = np.fromfile(Path(folder, "answer"), dtype="<f8")
    return PeerRun(float(numbers[0]), numbers[1:])


@cache
def r_version(package: str) -> str | None:
    """The version of an R package, or None when it does not load or there is no R."""
    if shutil.which("Rscript") is None:
        return None
    finished = _rscript("-e", f'cat(getNamespaceVersion("{package}"))')
    return None if finished.returncode else finished.stdout.strip()


def describe_peers() -> str:
    """Which peers are here, and which BLAS each side runs on."""
    blas = _numpy_blas()
    ours = f"numpy on {blas['internal_api']} {blas['version']} ({blas.get('architecture')} kernels)"
    if r_version("base") is None:
        return f"{ours}, {blas['num_threads']} threads. R is absent."
    library = Path(_rscript("-e", "cat(La_library())").stdout).resolve().name
    packages = ", ".join(f"{name} {r_version(name) or 'absent'}" for name in ("vegan", "adespatial", "SSN2", "phylolm"))
    return f"{ours}; R {r_version('base')} on {library}, with {packages}; {blas['num_threads']} threads on each side."


def _numpy_blas() -> dict:
    return next(library for library in threadpool_info() if library["user_api"] == "blas")


def _rscript(*arguments: str, folder: str | None = None) -> subprocess.CompletedProcess[str]:
    # numpy's own OpenBLAS renames its symbols, so R cannot load it. The system's gets the same threads, and the same
    # kernels too, since an older OpenBLAS falls back on slow ones for a processor that it does not know.
    blas = _numpy_blas()
    settings = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), str(blas["num_threads"]))
    if blas["internal_api"] == "openblas":
        settings["OPENBLAS_CORETYPE"] = blas["architecture"]
    command = ["Rscript", "--no-init-file", *arguments]
    return subprocess.run(command, cwd=folder, env=os.environ | settings, capture_output=True, text=True, check=False)
