"""The size of every test: how often it rejects a true null hypothesis at the 5% level."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

import flowgraph as fg
from validation import size_extras
from validation.page import Finding, Section, spread, table
from validation.simulation import ALPHA, Run, Size, generator, next_seed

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
        shares *= 1 + effect * np.tanh(self.a / 4) * np.linspace(1, -1, N_SPECIES)
        totals = np.ceil(self.rng.lognormal(4, 1, N_SITES)).astype(int)
        return self.rng.multinomial(totals, shares / shares.sum(axis=1, keepdims=True))

    def response(self, ordination: str, effect: float = 0) -> np.ndarray:
        return self.measures(effect) if ordination == "rda" else self.counts(effect)


@cache
def _places() -> np.ndarray:
    return generator("size: places").uniform(size=(N_SITES, 2))


@cache
def _basis(neighbors: str = "gabriel") -> fg.Basis:
    return fg.mem(fg.SpatialWeights.from_points(_places(), neighbors))


def _ordination(seed: int, *, kind: str, by: str | None = None, row: int = 0, effect: float = 0) -> float:
    null = Null(seed)
    return getattr(fg, kind)(null.response(kind, effect), null.table).test(by, **null.options)["p"].iloc[row]


def _partial(seed: int, *, kind: str) -> float:
    null = Null(seed)
    model = getattr(fg, kind)(null.response(kind, 1), null.table[["b", "c"]], condition=null.a)
    return model.test(**null.options)["p"].item()


def _blocks(seed: int) -> float:
    """Blocks differ in both the response and the predictors, so a free permutation would reject far too often."""
    null, blocks = Null(seed), np.arange(N_SITES) % 5
    model = fg.rda(null.measures() + blocks[:, None], null.table + blocks[:, None])
    return model.test(blocks=blocks, **null.options)["p"].item()


def _parametric(seed: int) -> float:
    null = Null(seed)
    model = fg.rda(null.a + null.rng.normal(size=(N_SITES, 1)), null.table[["b", "c"]], condition=null.a)
    return model.test(permutations="parametric")["p"].item()


def _select(seed: int, *, kind: str = "rda", given: bool = False, **options: Any) -> float:
    null = Null(seed)
    response = null.measures(given, 1) if options.get("method") == "mir" else null.response(kind, given)
    return fg.select(
        response, _basis(), ordination=kind, condition=null.a if given else None, **null.options | options
    ).p


def _parametric_maxt(seed: int) -> float:
    return fg.select(
        np.random.default_rng(seed).normal(size=N_SITES), _basis(), method="maxt", permutations="parametric"
    ).p


def _compare(seed: int, *, alike: bool) -> float:
    null = Null(seed)
    sets = [_basis(), _basis("delaunay")] if alike else null.rng.normal(size=(2, N_SITES, 3))
    comparison = fg.compare(null.measures(), dict(enumerate(sets)), **null.options | {"permutations": TWO_SIDED})
    return min(selection.p for selection in comparison.selections.values())


def _partition(seed: int, *, row: str, effect: float) -> float:
    null = Null(seed)
    parts = fg.partition(null.measures(effect), {"a": null.a, "others": null.table[["b", "c"]]})
    return parts.test(**null.options).loc[row, "p"]


def _moran(seed: int, *, given: bool = False, **options: Any) -> float:
    null = Null(seed)
    parametric = options.get("permutations") == "parametric"
    noise = null.rng.normal(size=N_SITES) if parametric else null.rng.exponential(size=N_SITES)
    values, covariates = (noise + 3 * _places()[:, 0], _places()) if given else (noise, None)
    return fg.moran(values, _basis().weights, covariates=covariates, **null.options | options)["p"].item()


def _by_distance(seed: int, *, function: str, whole: bool) -> float:
    null = Null(seed)
    # Five classes, each with two tails, need 199 permutations for a corrected p-value to reach 5%.
    options = null.options | {"permutations": TWO_SIDED}
    classes = getattr(fg, function)(null.measures(width=1), _places(), classes=5, max_distance=0.3, **options).table
    return classes["p_adjusted"].min() if whole else classes["p"].iloc[0]


# Corrections for tests that depend on one another promise at most 5%.
BOUNDS: dict[str, Callable[[int], float]] = {
    "`maxt`, parametric (Bonferroni)": _parametric_maxt,
    "`compare`, two similar bases (Šidák)": partial(_compare, alike=True),
    "Correlogram, any class (Holm)": partial(_by_distance, function="correlogram", whole=True),
    "Variogram, any class (Bonferroni)": partial(_by_distance, function="variogram", whole=True),
}
CASES: dict[str, Callable[[int], float]] = {
    **{
        name.format(kind.upper()): partial(case, kind=kind)
        for kind in ("rda", "cca")
        for name, case in {
            "{}": _ordination,
            "Partial {}": _partial,
            "{}, first axis": partial(_ordination, by="axis"),
            "{}, second axis after a real one": partial(_ordination, by="axis", row=1, effect=1),
            "{}, a term after a real one": partial(_ordination, by="term", row=1, effect=1),
            "{}, a margin beside a real term": partial(_ordination, by="margin", row=1, effect=1),
            "`forward`, {}": _select,
            "`maxt`, {}": partial(_select, method="maxt"),
        }.items()
    },
    "RDA within blocks": _blocks,
    "Partial RDA, parametric": _parametric,
    "`forward`, both sides": partial(_select, autocorrelation="both", permutations=TWO_SIDED),
    "`forward`, with a condition": partial(_select, given=True),
    "`maxt`, with a condition": partial(_select, method="maxt", given=True),
    "`mir`": partial(_select, method="mir"),
    "`mir`, with a condition": partial(_select, method="mir", given=True),
    "`compare`, two unrelated tables": partial(_compare, alike=False),
    "Partition, a table's own fraction": partial(_partition, row="others", effect=1),
    "Partition, a table's total": partial(_partition, row="others (total)", effect=0),
    "Moran's I": _moran,
    "Moran's I, two-sided": partial(_moran, alternative="two-sided", permutations=TWO_SIDED),
    "Moran's I, parametric": partial(_moran, permutations="parametric"),
    "Moran's I of residuals": partial(_moran, given=True),
    "Moran's I of residuals, parametric": partial(_moran, given=True, permutations="parametric"),
    "Correlogram, one class": partial(_by_distance, function="correlogram", whole=False),
    "Variogram, one class": partial(_by_distance, function="variogram", whole=False),
    **size_extras.CASES,
    **BOUNDS,
}


def size_of(run: Run, name: str, count: int) -> Size:
    return run.size(f"size: {name}", CASES[name], count, bound=name in BOUNDS)


def section(run: Run) -> Section:
    count = run.count(2000)
    sizes = {name: size_of(run, name, count) for name in CASES}
    exact = {name: size for name, size in sizes.items() if not size.bound}
    bounded = {name: size for name, size in sizes.items() if size.bound}
    findings = [
        Finding(
            claim.format(len(group)),
            f"{spread(size.first.value for size in group.values())}; {sum(size.holds for size in group.values())} hold",
            all(size.holds for size in group.values()),
        )
        for claim, group in [("{} tests reject 5% of the time", exact), ("{} corrections reject at most 5%", bounded)]
    ]
    missed = [name for name, size in sizes.items() if size.second]
    failed = [
        f"{name} is too {'liberal' if size.second.value > ALPHA else 'conservative'}"
        for name, size in sizes.items()
        if size.second and not size.holds
    ]
    rows = [(name, "at most 5" if size.bound else "5", size) for name, size in sizes.items()]
    blocks = [
        f"Each row is {count:,} simulations. Chance alone would make about {ALPHA * len(exact):.0f} of the intervals miss "
        f"5%, and {len(missed)} did. On new data {len(missed) - len(failed)} of those no longer miss"
        + (f"; {'; '.join(failed)}." if failed else "."),
        f"Surveys have {N_SITES} sites and three correlated predictors. RDA gets {N_SPECIES} columns of exponential "
        "noise, and parametric tests one of normal noise. CCA gets overdispersed counts with very unequal site totals. "
        "A condition, and a term or an axis called real, has a true effect. Tests take "
        f"{PERMUTATIONS} permutations, or {TWO_SIDED} with two tails or a correction. A selection's test is the one "
        "that opens it. The rows for spatial filters, spectral randomisation and scalograms have their own designs, in "
        "`validation/size_extras.py`. `classic` and `aicc` are left out: they control no error, as shown above.",
        table(["Test", "Promised", "Rejections"], rows),
    ]
    return Section("Type I error of every test", findings, blocks)
