"""Blanchet (2007), chapter 1: forward selection needs a global test and a ceiling on adjusted R²."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import flowgraph as fg
from validation.page import Finding, Section, guarded, number, percent, size_finding, spread, table
from validation.simulation import (
    ALPHA,
    DISTRIBUTIONS,
    Estimate,
    Run,
    Size,
    expected_warning,
    generator,
    next_seed,
    with_noise,
)

N_SITES = 100
PERMUTATIONS = 199
BRYCE_PERMUTATIONS = 999
METHODS = ("forward", "classic", "maxt")
# The type I error of classic selection, and the mean adjusted R² that it finds in noise.
NOISE = {"PCNM": (0.94, 0.132), "binary MEM": (0.9998, 0.472)}
# By noise and basis: the percentage of exact selections with both stopping rules, and with alpha alone.
TABLE_1 = {
    (1.0, "PCNM"): (10.6, 0.5),
    (1.0, "positive MEM"): (10.5, 0.4),
    (1.0, "negative MEM"): (10.5, 0.5),
    (0.25, "PCNM"): (17.0, 8.3),
    (0.25, "positive MEM"): (18.4, 6.7),
    (0.25, "negative MEM"): (17.7, 7.0),
    (0.001, "PCNM"): (17.0, 8.0),
    (0.001, "positive MEM"): (16.8, 6.9),
    (0.001, "negative MEM"): (17.2, 7.0),
}


class Bryce(NamedTuple):
    basis: fg.Basis
    forward: fg.Selection
    classic: fg.Selection
    longer: pd.DataFrame
    """The steps of a classic selection that goes on past 5%."""


@cache
def bases() -> dict[str, fg.Basis]:
    transect = np.sort(generator("Blanchet 2007: transect").uniform(size=N_SITES))
    binary = fg.mem(fg.SpatialWeights.from_points(transect, "mst"))
    return {
        "PCNM": fg.pcnm(transect),
        "binary MEM": binary,
        "positive MEM": binary.positive(),
        "negative MEM": binary.negative(),
    }


def _classic_on_noise(name: str, seed: int) -> tuple[int, float]:
    noise = np.random.default_rng(seed).normal(size=N_SITES)
    selection = fg.select(noise, bases()[name], method="classic", autocorrelation="all", permutations="parametric")
    return len(selection.selected), selection.adj_r2


def classic_on_noise(run: Run, name: str, count: int) -> tuple[Estimate, Estimate]:
    """How often classic selection finds something in noise, and the adjusted R² that it finds."""
    n_selected, adj_r2 = run.simulate(f"Blanchet 2007: classic, {name}", partial(_classic_on_noise, name), count).T
    return Estimate.rate(n_selected > 0), Estimate.mean(adj_r2)


def _two_steps_on_noise(name: str, distribution: str, seed: int) -> float:
    rng = np.random.default_rng(seed)
    noise = DISTRIBUTIONS[distribution](rng, N_SITES)
    return fg.select(noise, bases()[name], autocorrelation="both", permutations=PERMUTATIONS, seed=next_seed(rng)).p


def two_steps_on_noise(run: Run, name: str, distribution: str, count: int) -> Size:
    trial = partial(_two_steps_on_noise, name, distribution)
    return run.size(f"Blanchet 2007: two steps, {name}, {distribution}", trial, count)


def _is_exact(noise: float, name: str, seed: int) -> list[bool]:
    rng, basis = np.random.default_rng(seed), bases()[name]
    true = rng.choice(len(basis), 5, replace=False)
    response = with_noise(basis.vectors.to_numpy()[:, true] @ rng.uniform(0.5, 1, 5), noise, rng)
    select = partial(fg.select, response, basis, autocorrelation="all", permutations="parametric")
    return [set(select(method=method).selected) == set(basis.vectors.columns[true]) for method in METHODS]


def exact_selections(run: Run, noise: float, name: str, count: int) -> dict[str, Estimate]:
    """A cell of Table 1: how often each method selects the five true vectors and no other."""
    exact = run.simulate(f"Blanchet 2007: Table 1, {noise}, {name}", partial(_is_exact, noise, name), count)
    return dict(zip(METHODS, map(Estimate.rate, exact.T), strict=True))


@cache
def bryce() -> Bryce:
    data = fg.datasets.bryce()
    basis = fg.pcnm(data.sites)
    select = partial(fg.select, fg.detrend(data.plants, data.sites), basis, permutations=BRYCE_PERMUTATIONS, seed=1)
    with expected_warning():
        return Bryce(basis, select(), select(method="classic"), select(method="classic", alpha=0.2).steps)


def _bryce_findings() -> tuple[list[Finding], str]:
    basis, forward, classic, longer = bryce()
    whole = f"{len(basis)} PCNM at a threshold of {basis.weights.threshold:.1f} explain {percent(forward.ceiling)}"
    findings = [
        Finding(f"Bryce Canyon: {paper}", ours, paper == ours)
        for paper, ours in [
            ("83 PCNM at a threshold of 2573.4 explain 26.4%", whole),
            ("two rules select 14, with 26.4%", f"two rules select {_outcome(forward)}"),
            ("alpha alone selects 24, with 31.5%", f"alpha alone selects {_outcome(classic)}"),
        ]
    ]
    last = longer.iloc[20:24]
    return findings, guarded(
        last["p"].between(0.02, 0.08).all(),
        f"Bryce Canyon uses untransformed cover, detrended, with {BRYCE_PERMUTATIONS} permutations. Steps 21 to 24 of "
        f"classic selection have the p-values {', '.join(map(number, last['p']))}, so the draw of permutations decides "
        f"where it ends. Its first 24 vectors explain {percent(last['adj_r2'].iloc[-1])}.",
    )


def _outcome(selection: fg.Selection) -> str:
    return f"{len(selection.selected)}, with {percent(selection.adj_r2)}"


def _table_1(run: Run) -> tuple[list[Finding], list[str]]:
    count = run.count(500)
    cells = {cell: exact_selections(run, *cell, count) for cell in TABLE_1}
    pairs = [
        (cells[cell][method], paper / 100)
        for cell, papers in TABLE_1.items()
        for method, paper in zip(METHODS, papers, strict=False)
    ]
    n_covered = sum(ours.covers(paper) for ours, paper in pairs)
    n_better = sum(cell["forward"].value > cell["classic"].value for cell in cells.values())
    findings = [
        Finding(
            "Table 1: two rules find the true vectors more often than alpha alone",
            f"in {n_better} of {len(cells)} cases",
            n_better == len(cells),
        ),
        Finding(
            "Table 1: its percentages",
            f"{n_covered} of {len(pairs)} lie in our 95% intervals; the largest gap is "
            f"{100 * max(abs(ours.value - paper) for ours, paper in pairs):.1f} points",
            len(pairs) - n_covered <= stats.binom.ppf(0.95, len(pairs), ALPHA),  # No more misses than chance gives.
        ),
    ]
    rows = [
        (
            f"{noise:g}",
            name,
            TABLE_1[noise, name][0],
            cell["forward"],
            TABLE_1[noise, name][1],
            cell["classic"],
            cell["maxt"],
        )
        for (noise, name), cell in cells.items()
    ]
    quiet = [cell for (noise, _), cell in cells.items() if noise < 1]
    return findings, [
        "### Table 1",
        f"How often the five true vectors, and no other, are selected, over {count:,} simulations with parametric "
        "tests. Noise is a multiple of the signal's standard deviation. `maxt` is not in the paper: with little noise "
        f"it is exact {spread(cell['maxt'].value for cell in quiet)} of the time, against "
        f"{spread(cell['forward'].value for cell in quiet)} for `forward`.",
        table(["Noise", "Basis", "Paper, two rules", "`forward`", "Paper, alpha alone", "`classic`", "`maxt`"], rows),
    ]


def section(run: Run) -> Section:
    count, sizes = run.count(1000), {name: len(basis) for name, basis in bases().items()}
    classic = {name: classic_on_noise(run, name, count) for name in NOISE}
    designs = [("PCNM", "normal"), *(("binary MEM", distribution) for distribution in DISTRIBUTIONS)]
    two_steps = {design: two_steps_on_noise(run, *design, count) for design in designs}
    findings = []
    for name, (error, adj_r2) in classic.items():
        paper_error, paper_r2 = NOISE[name]
        findings += [
            Finding(
                f"Classic selection among {name} has a type I error of {100 * paper_error:g}%",
                str(error),
                error.covers(paper_error),
            ),
            Finding(f"Among {name} it explains {percent(paper_r2)} of noise", str(adj_r2), adj_r2.covers(paper_r2)),
        ]
    findings.append(size_finding("With a global test first, the type I error is 5%", two_steps.values()))
    table_findings, table_blocks = _table_1(run)
    bryce_findings, bryce_note = _bryce_findings()
    blocks = [
        "Choices: the transect has 100 uniform positions, drawn once. The paper does not give its own, and the "
        f"number of PCNM depends on it: ours has {sizes['PCNM']}. Classic selection among m orthogonal vectors errs "
        f"about 1 − 0.95^m of the time, which is {percent(1 - (1 - ALPHA) ** sizes['PCNM'])} here, and the paper's 94% "
        f"implies about {np.log(1 - NOISE['PCNM'][0]) / np.log(1 - ALPHA):.0f}. What it explains of noise grows with m "
        f"too. Binary MEM link each site to the next. Classic selection ran on {count:,} sets of normal noise, with "
        "parametric tests as in the paper, which has 5,000 simulations throughout.",
        guarded(
            (sizes["positive MEM"], sizes["negative MEM"]) == (49, 50),
            "Our binary MEM are 49 positive and 50 negative, where the paper has 50 and 49.",
        )
        + " flowgraph departs from its procedure in one point: the ceiling on adjusted R² never refuses the first "
        "vector, so a significant global test does not end with nothing for that reason.",
        bryce_note,
        "### Type I error of the two-step procedure (Fig. 2)",
        f"{count:,} simulations with {PERMUTATIONS} permutations. Positive and negative MEM are tested apart, with "
        "Šidák's correction.",
        table(
            ["Basis", "Noise", "Paper", "flowgraph"], [(*design, "about 5", size) for design, size in two_steps.items()]
        ),
        *table_blocks,
    ]
    return Section("Blanchet (2007)", [*findings, *table_findings, *bryce_findings], blocks)
