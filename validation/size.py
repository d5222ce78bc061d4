"""The size of every test: how often it rejects a true null hypothesis at the 5% level."""

from collections.abc import Iterable, Mapping

import flowgraph as fg
from validation import size_extras
from validation.page import Finding, Section, percent, size_finding, spread, table
from validation.simulation import ALPHA, Estimate, Run, Size, generator
from validation.size_cases import (
    APPROXIMATIONS,
    BOUNDS,
    BY_ORDINATION,
    CASES,
    N_SITES,
    N_SPECIES,
    OTHERS,
    PERMUTATIONS,
    TWO_SIDED,
    basis,
)

ORDINATIONS = ("RDA", "CCA")


def size_of(run: Run, name: str, count: int) -> Size:
    return run.size(f"size: {name}", CASES[name], count, bound=name in BOUNDS)


def misspecified(run: Run, name: str, count: int) -> Estimate:
    return Estimate.rate(run.simulate(f"size: {name}", size_extras.MISSPECIFIED_CASES[name], count) <= ALPHA)


def normal_approximation(distribution: str, count: int) -> Estimate:
    """The size of the parametric test of Moran's I, which takes many simulations at once as columns."""
    noise = getattr(generator(f"size: normal approximation, {distribution}"), distribution)(size=(N_SITES, count))
    return Estimate.rate(fg.moran(noise, basis().weights, permutations="parametric")["p"] <= ALPHA)


def _without_ordination(name: str) -> str:
    short = name.replace(", {}", "").replace(" by {}", "").format("model")
    return short[0].upper() + short[1:]


def _rows(sizes: Mapping[str, Size | Estimate], names: Iterable[str]) -> str:
    return table(["Test", "Rejections"], [(name[0].upper() + name[1:], sizes[name]) for name in names])


def section(run: Run) -> Section:
    count = run.count(2000)
    sizes = {name: size_of(run, name, count) for name in CASES}
    exact = [size for size in sizes.values() if not size.bound]
    missed = [size for size in sizes.values() if size.second]
    failed = [
        f"{name} rejects too {'often' if size.last.value > ALPHA else 'seldom'}"
        for name, size in sizes.items()
        if not size.holds
    ]
    wrong_basis = {name: misspecified(run, name, count) for name in size_extras.MISSPECIFIED_CASES}
    worst = max(rate.value for rate in wrong_basis.values())
    many = run.count(100_000)
    normal, skewed = (normal_approximation(distribution, many) for distribution in ("normal", "exponential"))
    findings = [
        size_finding(f"{len(exact)} tests reject 5% of the time, over {count:,} simulations each", exact),
        size_finding(f"{len(BOUNDS)} corrections for dependent tests reject at most 5%", map(sizes.get, BOUNDS)),
        Finding(
            f"The parametric test of Moran's I rejects 5% over {many:,} simulations",
            f"{percent(normal.value)} of normal noise, {percent(skewed.value)} of skewed",
            normal.covers(ALPHA) and skewed.covers(ALPHA),
        ),
        Finding(
            "The corrected partition rejects 5% even if its basis does not describe the process",
            spread(rate.value for rate in wrong_basis.values()),
            all(rate.covers(ALPHA) for rate in wrong_basis.values()),
        ),
    ]
    blocks = [
        f"Chance alone would make about {ALPHA * len(exact):.0f} of these intervals miss 5%, and {len(missed)} did. "
        + (f"On new data: {'; '.join(failed)}." if failed else "None of them misses on new data." if missed else ""),
        f"Surveys have {N_SITES} sites and three correlated predictors. RDA gets {N_SPECIES} columns of exponential "
        "noise, and CCA overdispersed counts with very unequal site totals. Tests of one variable get exponential "
        "noise, or normal noise if they are parametric. A condition, the blocks, and whatever is called real have a "
        f"true effect. Tests take {PERMUTATIONS} permutations, or {TWO_SIDED} with two tails or with Šidák's, Holm's "
        "or Bonferroni's correction. A selection's test is the one that opens it, unless the row names another.",
        "Left out are `classic` and `aicc`, which [control no error](bauman2018.md); and `Basis.test`, which is "
        "`fg.moran` of the eigenvectors. Those are built from the links, so no null hypothesis is true of them.",
        "### Ordination, selection and partitioning",
        table(
            ["Test", *ORDINATIONS],
            [
                (_without_ordination(name), *(sizes[name.format(kind)] for kind in ORDINATIONS))
                for name in BY_ORDINATION
            ],
        ),
        "### Other forms, and autocorrelation",
        _rows(sizes, OTHERS),
        "### Corrections that promise at most 5%",
        _rows(sizes, BOUNDS),
        "### The normal approximation of Moran's I",
        _rows(sizes, APPROXIMATIONS),
        f"{count:,} simulations cannot see a small error. Over {many:,}, the one-sided test rejects {normal} of normal "
        f"noise and {skewed} of exponential noise. "
        + (
            "So it is a little liberal, because Moran's I is not quite normal. The p-values are those of R's spdep. "
            "Use permutations, the default, when p is near the level."
            if skewed.lower > ALPHA
            else ""
        ),
        "### Scalograms, corrected partitions and spatial filters",
        f"These have {size_extras.N_SITES} scattered sites and their Delaunay MEM. The scalogram gets exponential "
        "noise. In the partition, a community and a habitat are both strongly autocorrelated, with independent scores "
        "on those MEM, and unrelated. The filter's response depends on one autocorrelated covariate alone, and its "
        "test is the one that decides whether any vector enters.",
        _rows(sizes, size_extras.CASES),
        "**The corrected partition holds its level only if the basis describes the process.** Below, the habitat "
        "still has no effect, but both tables are autoregressive (ρ = 0.9), or have an exponential covariance with a "
        f"range of 0.3 times the side of the area. The test then rejects up to {percent(worst)} of the time. Spectral "
        "randomisation takes the scores on the MEM to be independent, and under these processes they are not.",
        _rows(wrong_basis, wrong_basis),
    ]
    return Section("Type I error of the ordinary tests", findings, blocks)
