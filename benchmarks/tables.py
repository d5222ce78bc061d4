"""Reading a large table, beside pandas."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks.measure import Memory, Row, peak_memory, side_by_side

SITES, COLUMNS = 100_000, 200
KINDS = ("counts", "measurements", "decimal commas and gaps", "numbers with 17 digits")


def write_table(path: Path, kind: str) -> None:
    rng = np.random.default_rng(0)
    shape = (COLUMNS, SITES)
    values = rng.poisson(3, shape) if kind == "counts" else rng.lognormal(size=shape)
    values = values if "digits" in kind else values.round(4)
    gaps = rng.random(shape) < (0.02 if "gaps" in kind else 0)
    columns = {f"v{at}": pa.array(values[at], mask=gaps[at]) for at in range(COLUMNS)}
    table = pa.table({"site": [f"S{row}" for row in range(SITES)], **columns})
    pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(quoting_style="none"))
    if "commas" in kind:
        path.write_bytes(path.read_bytes().translate(bytes.maketrans(b",.", b";,")))


def ours(path: Path, kind: str) -> pd.DataFrame:
    import flowgraph as fg

    return fg.read_table(path)


def theirs(path: Path, kind: str) -> pd.DataFrame:
    """pandas is told the separator and the decimal mark, which `read_table` must find."""
    return pd.read_csv(path, index_col=0, **({"sep": ";", "decimal": ","} if "commas" in kind else {}))


def rows() -> Iterator[Row | Memory]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for kind in KINDS:
            write_table(path, kind)
            pd.testing.assert_frame_equal(ours(path, kind), theirs(path, kind))
            job = f"read {SITES:,} × {COLUMNS} {kind}"
            times = side_by_side(partial(ours, path, kind), partial(theirs, path, kind), repeats=3)
            yield Row(job, "pandas.read_csv", *times, at_most=3)
            yield Memory(f"{job} with pandas", limit := peak_memory(theirs, path, kind))
            yield Memory(job, peak_memory(ours, path, kind), at_most=round(2 * limit, 2))
