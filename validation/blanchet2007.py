"""Blanchet (2007), chapter 1: forward selection needs a global test and a ceiling on adjusted R²."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import flowgraph as fg
from validation.page import Finding, Section, guarded, percent, size_finding, spread, table
from validation.simulation import (
    ALPHA,
    DISTRIBUTIONS,
    Estimate,
    Run,
    Size,
    expected_warning,
    generator,
    next_seed,
    number,
    with_noise,
)

N_SITES = 100
PERMUTATIONS = 199
BRYCE_PERMUTATIONS = 999
# The number of PCNM that best fits the paper's two figures for noise. The paper does not give it.
FEWER_PCNM = 47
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
    pcnm, binary = fg.pcnm(transect), fg.mem(fg.SpatialWeights.from_points(transect, "mst"))
    return {
        "PCNM": pcnm,
        "fewer PCNM": pcnm[:FEWER_PCNM],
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


def _n_selected_in_bryce(seed: int) -> int:
    data = fg.datasets.bryce()
    plants = fg.detrend(data.plants, data.sites)
    return len(fg.select(plants, bryce().basis, method="classic", permutations=BRYCE_PERMUTATIONS, seed=seed).selected)


def _bryce_findings(run: Run) -> tuple[list[Finding], str]:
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
    counts = run.simulate("Blanchet 2007: Bryce Canyon", _n_selected_in_bryce, run.count(50))
    return findings, guarded(
        last["p"].between(0.02, 0.08).all(),
        f"Cover is untransformed and detrended, and tests take {BRYCE_PERMUTATIONS} permutations. Steps 21 to 24 of "
        f"classic selection have the p-values {', '.join(map(number, last['p']))}, so the draw of permutations decides "
        f"where it ends: {len(counts)} other draws select {counts.min():.0f} to {counts.max():.0f} vectors, and "
        f"{np.sum(counts == 24)} of them 24. Our first 24 explain {percent(last['adj_r2'].iloc[-1])}.",
    )


def _outcome(selection: fg.Selection) -> str:
    return f"{len(selection.selected)}, with {percent(selection.adj_r2)}"


def _table_1(run: Run) -> tuple[list[Finding], list[str]]:
    count = run.count(500)
    cells = {cell: exact_selections(run, *cell, count) for cell in TABLE_1}
    n_better = sum(cell["forward"].value > cell["classic"].value for cell in cells.values())
    findings = [
        Finding(
            "Table 1: two rules find the true vectors more often than alpha alone",
            f"in {n_better} of {len(cells)} cases",
            n_better == len(cells),
        )
    ]
    for column, (rules, method) in enumerate([("two rules", "forward"), ("alpha alone", "classic")]):
        n_covered = sum(cells[cell][method].covers(paper[column] / 100) for cell, paper in TABLE_1.items())
        findings.append(
            Finding(
                f"Table 1: the percentages for {rules}",
                f"{n_covered} of {len(cells)} lie in our intervals",
                len(cells) - n_covered <= stats.binom.ppf(0.95, len(cells), ALPHA),  # No more misses than chance gives.
            )
        )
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
    n_missed = sum(not cells[at]["classic"].covers(paper[1] / 100) for at, paper in TABLE_1.items() if at[0] < 1)
    noisy = [cell["classic"] for (noise, _), cell in cells.items() if noise == 1]
    return findings, [
        "### Table 1",
        f"How often the five true vectors, and no other, are selected, over {count:,} simulations with parametric "
        "tests. Noise is a multiple of the signal's standard deviation. `maxt` is not in the paper: with little noise "
        f"it is exact {spread(cell['maxt'].value for cell in quiet)} of the time, against "
        f"{spread(cell['forward'].value for cell in quiet)} for `forward`.",
        table(["Noise", "Basis", "Paper, two rules", "`forward`", "Paper, alpha alone", "`classic`", "`maxt`"], rows),
        f"With the most noise, alpha alone is exact {spread(each.value for each in noisy)} of the time here, and 0.5% "
        "at most in the paper. We cannot reproduce that. The paper's own figures suggest more: alpha alone adds no "
        "false vector about 7% of the time with little noise, and with the most noise even two rules find all five "
        f"true ones 37% of the time. With less noise, {n_missed} of {len(quiet)} intervals miss the paper's figure.",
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
    bryce_findings, bryce_note = _bryce_findings(run)
    fewer_error, fewer_r2 = classic_on_noise(run, "fewer PCNM", count)
    transects = generator("Blanchet 2007: other transects").uniform(size=(run.count(100), N_SITES))
    n_pcnm = [len(fg.pcnm(np.sort(transect))) for transect in transects]
    blocks = [
        "Choices: the transect has 100 uniform positions, drawn once. Binary MEM link each site to the next. Classic "
        f"selection ran on {count:,} sets of normal noise, with parametric tests as in the paper, which has 5,000 "
        "simulations throughout.",
        "What classic selection finds in normal noise depends only on the numbers of sites and of vectors. The paper "
        f"gives neither its transect nor its number of PCNM. Ours has {sizes['PCNM']}, and {len(n_pcnm)} others have "
        f"{min(n_pcnm)} to {max(n_pcnm)}. With {FEWER_PCNM}, a number that we fitted to the paper's figures, the type "
        f"I error is {fewer_error} and the adjusted R² is {fewer_r2}.",
        guarded(
            (sizes["positive MEM"], sizes["negative MEM"]) == (49, 50),
            "Our binary MEM are 49 positive and 50 negative, where the paper has 50 and 49.",
        )
        + " flowgraph departs from its procedure in one point: the ceiling on adjusted R² never refuses the first "
        "vector, so a significant global test does not end with nothing for that reason.",
        "### Type I error of the two-step procedure (Fig. 2)",
        f"{count:,} simulations with {PERMUTATIONS} permutations. Positive and negative MEM are tested apart, with "
        "Šidák's correction. The paper finds the right rate for binary MEM, and cites earlier work for PCNM.",
        table(["Basis", "Noise", "Rejections"], [(*design, size) for design, size in two_steps.items()]),
        *table_blocks,
        "### Bryce Canyon",
        bryce_note,
    ]
    return Section("Blanchet (2007)", [*findings, *table_findings, *bryce_findings], blocks)
