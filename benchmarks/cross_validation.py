"""Cross-validating a selection, beside making it once."""

from collections.abc import Iterator
from functools import partial

import flowgraph as fg
from benchmarks.engine import problem
from benchmarks.measure import Row, side_by_side


def rows() -> Iterator[Row]:
    for n_sites, n_candidates, at_most in [(100, 50, 10), (1_000, 500, 3), (100_000, 50, 0.5)]:
        select = partial(fg.select, *problem(n_sites, n_candidates, 10), seed=1)
        ours, once = side_by_side(select().cross_validated_r2, select, repeats=1 if n_sites > 1_000 else 3)
        job = f"ten folds of forward selection among {n_candidates} vectors at {n_sites:,} sites, 10 responses"
        yield Row(job, "the selection itself", ours, once, at_most=at_most)
