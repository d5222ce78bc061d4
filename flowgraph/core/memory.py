"""Refuse at once what cannot fit in memory."""

import os
from collections.abc import Iterator
from pathlib import Path

from flowgraph.core.errors import InputError

_ASSUMED_BYTES = 16 * 2**30
_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def memory_limit() -> float:
    """The bytes that one request may take: FLOWGRAPH_MEMORY_GB, else the least of the system's limits."""
    if setting := os.environ.get("FLOWGRAPH_MEMORY_GB"):
        try:
            return float(setting) * 1e9
        except ValueError:
            raise InputError(f"FLOWGRAPH_MEMORY_GB must be a number of gigabytes, not {setting!r}.") from None
    try:
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows has no sysconf.
        return _ASSUMED_BYTES
    return min([limit, *_group_limits(), *_process_limits()])


def _group_limits() -> Iterator[int]:
    """Those of the process's control group and of the groups above it, as a container or a job scheduler sets them."""
    groups = {Path("/"), *(Path(line.split(":", 2)[-1]) for line in _text(_OWN_GROUPS).splitlines())}
    for group in groups.union(*(group.parents for group in groups)):
        inner = group.relative_to("/")
        for file in (_GROUPS / inner / "memory.max", _GROUPS / "memory" / inner / "memory.limit_in_bytes"):
            if (text := _text(file).strip()).isdigit():
                yield int(text)


def _process_limits() -> Iterator[int]:
    """What is left under ``ulimit -v`` and ``ulimit -d``. Libraries and thread stacks count against both."""
    import resource

    status = dict(line.split(":", 1) for line in _text(Path("/proc/self/status")).splitlines())
    for which, name in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(which)[0]) != resource.RLIM_INFINITY:
            yield max(0, limit - 1024 * int(status.get(name, "0").split()[0]))


def _text(file: Path) -> str:
    try:
        return file.read_text()
    except OSError:
        return ""


def require_memory(n_bytes: float, what: str, way_out: str) -> None:
    """Raise if `what`, which needs `n_bytes`, cannot fit. `way_out` is a sentence that says what to do instead."""
    limit = memory_limit()
    if n_bytes > limit:
        raise InputError(
            f"{what} would need about {n_bytes / 1e9:,.1f} GB of memory, and there are {limit / 1e9:,.1f} GB. {way_out}"
        )
