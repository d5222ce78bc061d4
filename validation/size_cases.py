"""True nulls for the tests of ordinations, selections, partitions and autocorrelation.

Each case takes a seed and gives one p-value. Its name seeds its simulations, so renaming it draws new data.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

import flowgraph as fg
from validation import size_extras
from validation.simulation import generator, next_seed

N_SITES, N_SPECIES = 40, 6
# With these counts a p-value can be exactly 5%: alone, or as the lower of two tails or of two tests.
PERMUTATIONS, TWO_SIDED = 99, 199


class Null:
    """One simulated survey. The predictors `a`, `b` and `c` are correlated, and `a` is the one that may matter."""

    def __init__(self, seed: int) -> None:
        self.rng: Generator = np.random.default_rng(seed)
        self.options: dict[str, Any] = {"permutations": PERMUTATIONS, "seed": next_seed(self.rng)}
        values = self.rng.normal(size=(N_SITES, 3)) + self.rng.normal(size=(N_SITES, 1))
        self.table = pd.DataFrame(values, columns=["a", "b", "c"])
        self.a = values[:, :1]

    def measures(self, effect: float = 0, width: int = N_SPECIES) -> np.ndarray:
        """Skewed noise, and an effect of `a`."""
        return effect * self.a * np.linspace(1, -1, width) + self.rng.exponential(size=(N_SITES, width))

    def counts(self, effect: float = 0) -> np.ndarray:
        """Overdispersed counts with very unequal site totals, on which CCA's tests go wrong most easily."""
        shares = self.rng.gamma(2, size=(N_SITES, N_SPECIES))
        shares *= 1 + effect * np.tanh(self.a) * np.linspace(1, -1, N_SPECIES)
        totals = np.ceil(self.rng.lognormal(4, 1, N_SITES)).astype(int)
        return self.rng.multinomial(totals, shares / shares.sum(axis=1, keepdims=True))

    def response(self, ordination: str, effect: float = 0) -> np.ndarray:
        return self.measures(effect) if ordination == "rda" else self.counts(effect)


@cache
def _places() -> np.ndarray:
    return generator("size: places").uniform(size=(N_SITES, 2))


@cache
def basis(neighbors: str = "gabriel") -> fg.Basis:
    return fg.mem(fg.SpatialWeights.from_points(_places(), neighbors))


@cache
def _river() -> fg.FlowGraph:
    """A river in which site i flows into site (i − 1) // 2."""
    sources, lengths = np.arange(1, N_SITES), generator("size: river").uniform(1, 2, N_SITES - 1)
    return fg.FlowGraph.from_edges(pd.DataFrame({"source": sources, "target": (sources - 1) // 2, "length": lengths}))


def _ordination(seed: int, *, kind: str, by: str | None = None, row: int = 0, effect: float = 0) -> float:
    null = Null(seed)
    return getattr(fg, kind)(null.response(kind, effect), null.table).test(by, **null.options)["p"].iloc[row]


def _partial(seed: int, *, kind: str, by: str | None = None) -> float:
    null = Null(seed)
    model = getattr(fg, kind)(null.response(kind, 1), null.table[["b", "c"]], condition=null.a)
    return model.test(by, **null.options)["p"].iloc[0]


def _factor(seed: int, *, kind: str) -> float:
    null = Null(seed)
    table = null.table[["a"]].assign(level=null.rng.permutation(np.repeat(["rare", "usual", "common"], [4, 12, 24])))
    return getattr(fg, kind)(null.response(kind, 1), table).test("margin", **null.options).loc["level", "p"]


def _blocks(seed: int, *, kind: str = "rda", method: str | None = None) -> float:
    """Blocks differ in both the response and the predictors, so a free permutation would reject far too often."""
    null, blocks = Null(seed), np.arange(N_SITES) % 5
    null.a = blocks[:, None] - 2.0
    response, table = null.response(kind, 1), null.table + null.a
    if method:
        return fg.select(response, table, method=method, blocks=blocks, **null.options).p
    return getattr(fg, kind)(response, table).test(blocks=blocks, **null.options)["p"].item()


def _parametric(seed: int, *, by: str | None = None) -> float:
    null = Null(seed)
    model = fg.rda(null.a + null.rng.normal(size=(N_SITES, 1)), null.table[["b", "c"]], condition=null.a)
    return model.test(by, permutations="parametric")["p"].iloc[0]


def _select(seed: int, *, kind: str = "rda", given: bool = False, **options: Any) -> float:
    null = Null(seed)
    response = null.measures(given, 1) if options.get("method") == "mir" else null.response(kind, given)
    return fg.select(
        response, basis(), ordination=kind, condition=null.a if given else None, **null.options | options
    ).p


def _parametric_select(seed: int, *, method: str) -> float:
    noise = np.random.default_rng(seed).normal(size=N_SITES)
    return fg.select(noise, basis(), method=method, permutations="parametric").p


def _second_step(seed: int) -> float:
    """The test of a second vector after a true one. With alpha near 1 the step is taken, and so shows its p."""
    null, candidates = Null(seed), basis()[:4]
    null.a = 2 * np.sqrt(N_SITES) * candidates.vectors.to_numpy()[:, :1]
    steps = fg.select(null.measures(1), candidates, method="maxt", alpha=0.999, **null.options).steps
    return steps["p"].iloc[1] if len(steps) > 1 else 1.0


def _compare(seed: int, *, sets: str) -> float:
    null = Null(seed)
    options = null.options | {"permutations": TWO_SIDED}
    if sets == "methods":
        candidates, options["method"] = [basis()], ["forward", "maxt"]
    else:
        candidates = [basis(), basis("delaunay")] if sets == "alike" else null.rng.normal(size=(2, N_SITES, 3))
    return fg.compare(null.measures(), dict(enumerate(candidates)), **options).table["p"].min()


def _partition(seed: int, *, row: str, effect: float = 0, kind: str = "rda") -> float:
    null = Null(seed)
    tables = {"a": null.a, "others": null.table[["b", "c"]]}
    parts = fg.partition(null.response(kind, effect), tables, ordination=kind, permutations=19, seed=seed)
    return parts.test(**null.options).loc[row, "p"]


def _moran(seed: int, *, given: bool = False, skewed: bool = False, rows: bool = False, **options: Any) -> float:
    null = Null(seed)
    normal = options.get("permutations") == "parametric" and not skewed
    noise = null.rng.normal(size=N_SITES) if normal else null.rng.exponential(size=N_SITES)
    values, covariates = (noise + 3 * _places()[:, 0], _places()) if given else (noise, None)
    weights = basis().weights.row_standardize() if rows else basis().weights
    return fg.moran(values, weights, covariates=covariates, **null.options | options)["p"].item()


def _moran_on_river(seed: int) -> float:
    null = Null(seed)
    return _river().moran(null.measures(width=1), **null.options)["p"].item()


def _by_distance(seed: int, *, function: str, whole: bool) -> float:
    null = Null(seed)
    # Five classes, each with two tails, need 199 permutations for a corrected p-value to reach 5%.
    options = null.options | {"permutations": TWO_SIDED}
    classes = getattr(fg, function)(null.measures(width=1), _places(), classes=5, max_distance=0.3, **options).table
    return classes["p_adjusted"].min() if whole else classes["p"].iloc[0]


def _parametric_correlogram(seed: int) -> float:
    noise = np.random.default_rng(seed).normal(size=N_SITES)
    return fg.correlogram(noise, _places(), classes=5, max_distance=0.3, permutations="parametric").table["p"].iloc[0]


def _variogram_on_river(seed: int) -> float:
    null = Null(seed)
    classes = fg.variogram(null.measures(), _river(), classes=3, **null.options | {"permutations": TWO_SIDED}).table
    return classes.loc[classes["pairs"] == "flow-connected", "p"].iloc[0]


# Corrections for tests that depend on one another promise at most 5%.
BOUNDS: dict[str, Callable[[int], float]] = {
    "`maxt`, parametric (Bonferroni)": partial(_parametric_select, method="maxt"),
    "`compare`, two similar bases (Šidák)": partial(_compare, sets="alike"),
    "`compare`, two methods (Šidák)": partial(_compare, sets="methods"),
    "Correlogram, any class (Holm)": partial(_by_distance, function="correlogram", whole=True),
    "Variogram, any class (Bonferroni)": partial(_by_distance, function="variogram", whole=True),
}
# Each of these runs under RDA and under CCA, which takes the place of the braces.
BY_ORDINATION: dict[str, Callable[..., float]] = {
    "{}": _ordination,
    "Partial {}": _partial,
    "{} within blocks": _blocks,
    "{}, first axis": partial(_ordination, by="axis"),
    "{}, second axis after a real one": partial(_ordination, by="axis", row=1, effect=1),
    "Partial {}, first axis": partial(_partial, by="axis"),
    "{}, a term after a real one": partial(_ordination, by="term", row=1, effect=1),
    "{}, a margin beside a real term": partial(_ordination, by="margin", row=1, effect=1),
    "{}, a factor beside a real term": _factor,
    "`forward`, {}": _select,
    "`maxt`, {}": partial(_select, method="maxt"),
    "`maxt` with a condition, {}": partial(_select, method="maxt", given=True),
    "Partition by {}, a table's own fraction": partial(_partition, row="others", effect=1),
    "Partition by {}, a table's total": partial(_partition, row="others (total)"),
}
OTHERS: dict[str, Callable[[int], float]] = {
    "Partial RDA, parametric": _parametric,
    "Partial RDA, a margin, parametric": partial(_parametric, by="margin"),
    "`forward`, both sides": partial(_select, autocorrelation="both", permutations=TWO_SIDED),
    "`forward`, with a condition": partial(_select, given=True),
    "`forward` within blocks": partial(_blocks, method="forward"),
    "`forward`, parametric": partial(_parametric_select, method="forward"),
    "`maxt`, a second vector after a real one": _second_step,
    "`mir`": partial(_select, method="mir"),
    "`mir`, with a condition": partial(_select, method="mir", given=True),
    "`compare`, two unrelated tables": partial(_compare, sets="unrelated"),
    "Partition, all tables together": partial(_partition, row="a+others (total)"),
    "Moran's I": _moran,
    "Moran's I, negative": partial(_moran, alternative="less"),
    "Moran's I, two-sided": partial(_moran, alternative="two-sided", permutations=TWO_SIDED),
    "Moran's I, row-standardised": partial(_moran, rows=True),
    "Moran's I on a river": _moran_on_river,
    "Moran's I of residuals": partial(_moran, given=True),
    "Correlogram, one class": partial(_by_distance, function="correlogram", whole=False),
    "Variogram, one class": partial(_by_distance, function="variogram", whole=False),
    "Variogram on a river, one class": _variogram_on_river,
}
# These take Moran's I to be normal.
APPROXIMATIONS: dict[str, Callable[[int], float]] = {
    "Moran's I, parametric": partial(_moran, permutations="parametric"),
    "Moran's I of skewed values, parametric": partial(_moran, skewed=True, permutations="parametric"),
    "Moran's I of residuals, parametric": partial(_moran, given=True, permutations="parametric"),
    "`mir`, parametric": partial(_parametric_select, method="mir"),
    "Correlogram, one class, parametric": _parametric_correlogram,
}
CASES: dict[str, Callable[[int], float]] = {
    **{
        name.format(kind.upper()): partial(case, kind=kind)
        for name, case in BY_ORDINATION.items()
        for kind in ("rda", "cca")
    },
    **OTHERS,
    **size_extras.CASES,
    **APPROXIMATIONS,
    **BOUNDS,
}
