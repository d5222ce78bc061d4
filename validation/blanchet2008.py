"""Blanchet, Legendre and Borcard (2008): asymmetric eigenvector maps, against MEM and older spatial models."""

from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import flowgraph as fg
from validation.page import Finding, Section, image, percent, size_finding, table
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
)

N_SITES = 100
N_LEADING = 49
PERMUTATIONS = 199
DESIGNS = ("regular", "irregular")
GRID = pd.DataFrame([(x, y) for y in range(10) for x in range(10)], columns=["x", "y"])
# Fig. 3b: the value on each row of the grid, from upstream. The odd structures are the asymmetric ones.
STRUCTURES = {
    "S1": (6, 6, 0, 0, 0, 0, 0, 0, 0, 0),
    "S2": (6, 6, 6, 6, 6, 0, 0, 0, 0, 0),
    "S3": (6, 6, 3, 3, 0, 0, 0, 0, 0, 0),
    "S4": (6, 6, 6, 6, 3, 3, 0, 0, 0, 0),
    "S5": (9, 9, 6, 6, 3, 3, 0, 0, 0, 0),
    "S6": (9, 9, 9, 6, 6, 3, 3, 0, 0, 0),
    "S7": (12, 12, 9, 6, 3, 3, 3, 0, 0, 0),
    "S8": (12, 12, 9, 9, 6, 6, 3, 3, 0, 0),
}
NOISES = {"SD 1": 1, "SD 2": 2, "SD 3": 3, "multivariate": None}
# Table 1: the best exponent of MEM for S1 to S8, always with f2.
MEM_EXPONENTS = {
    "SD 1": (9, 5, 8, 5, 10, 2, 9, 5),
    "SD 2": (8, 5, 9, 5, 9, 2, 9, 7),
    "SD 3": (9, 8, 9, 5, 10, 4, 9, 6),
    "multivariate": (8, 7, 10, 8, 10, 3, 10, 5),
}
# For each method: its candidates, those selected, R² and adjusted R², on the trout of the Mastigouche Reserve.
TABLE_2 = {
    "CCA, cubic polynomial": (9, 4, "0.225", "–"),
    "RDA, PCNM": (24, 3, "0.257", "0.199"),
    "CCA, nodes": (25, 5, "0.356", "–"),
    "RDA, nodes": (25, 4, "0.342", "0.271"),
    "RDA, edges": (65, 9, "0.625", "0.520"),
    "RDA, MEM": (41, 11, "0.669", "0.562"),
    "RDA, AEM": (41, 13, "0.751", "0.636"),
}
Sides = tuple[fg.Basis, fg.Basis]


class Fit(NamedTuple):
    """The best weighting of AEM or MEM for one structure and noise, what it explains, and its power."""

    weighting: str
    adj_r2: Estimate
    power: Estimate


class Contest(NamedTuple):
    """The two methods, what AEM explain beyond MEM, and the same when Moran's I splits the AEM."""

    aem: Fit
    mem: Fit
    advantage: Estimate
    aem_by_moran: Estimate
    advantage_by_moran: Estimate


@cache
def _grid_graph() -> fg.FlowGraph:
    return fg.FlowGraph.from_points(GRID, 0, neighbors="queen", lateral="separate")


@cache
def _null_basis(design: str) -> fg.Basis:
    if design == "regular":
        return _grid_graph().aem(root_weight=1)
    points = generator("Blanchet 2008: irregular design").uniform(size=(N_SITES, 2))
    return fg.FlowGraph.from_points(points, 0).aem("inverse_length", root_weight=1)


def _null_p(design: str, distribution: str, seed: int) -> float:
    rng = np.random.default_rng(seed)
    noise, basis = DISTRIBUTIONS[distribution](rng, N_SITES), _null_basis(design)
    return fg.select(noise, basis, autocorrelation="both", permutations=PERMUTATIONS, seed=next_seed(rng)).p


def type_i_error(run: Run, design: str, distribution: str, count: int) -> Size:
    return run.size(f"Blanchet 2008: {design}, {distribution}", partial(_null_p, design, distribution), count)


@cache
def _weightings() -> list[dict[str, Sides]]:
    """The two sides of 21 bases each: AEM split by eigenvalue, MEM, and AEM split by Moran's I."""
    kinds = {"f1": "concave_down", "f2": "concave_up"}
    decays = {f"{name}, {alpha}": fg.decay(kind, alpha) for name, kind in kinds.items() for alpha in range(1, 11)}
    graph, queen = _grid_graph(), fg.SpatialWeights.from_points(GRID, "queen")
    aem = {name: graph.aem(decay, root_weight=1) for name, decay in {"none": None, **decays}.items()}
    mem = {"none": fg.mem(queen)} | {name: fg.mem(queen.decay(decay)) for name, decay in decays.items()}
    return [
        {name: (basis[:N_LEADING], basis[N_LEADING:]) for name, basis in aem.items()},
        *({name: (basis.positive(), basis.negative()) for name, basis in bases.items()} for bases in (mem, aem)),
    ]


def _responses(structure: str, noise: str, count: int) -> np.ndarray:
    """An array of sites × simulations × variables."""
    rng, gradient = generator(f"Blanchet 2008: {structure}, {noise}"), np.repeat(STRUCTURES[structure], 10)
    if deviation := NOISES[noise]:
        return gradient[:, None, None] + deviation * rng.normal(size=(N_SITES, count, 1))
    signal = np.outer(gradient, np.arange(10) < 5)
    return signal[:, None] + rng.uniform(1, 3, (count, 1)) * rng.normal(size=(N_SITES, count, 10))


def _adj_r2(responses: np.ndarray, basis: fg.Basis) -> np.ndarray:
    """The adjusted R² of each simulation. An RDA fits each column alone, so one serves them all."""
    residuals = fg.rda(responses.reshape(N_SITES, -1), basis).residuals.to_numpy().reshape(responses.shape)
    unexplained = np.square(residuals).sum(axis=(0, 2)) / (N_SITES - 1 - len(basis))
    return 1 - unexplained / responses.var(axis=0, ddof=1).sum(axis=1)


def _is_significant(response: np.ndarray, sides: Sides, seed: int) -> bool:
    options = {"permutations": "parametric"} if response.shape[1] == 1 else {"permutations": PERMUTATIONS, "seed": seed}
    p_values = (fg.rda(response, side).test(**options)["p"].item() for side in sides)
    return any(1 - (1 - p) ** 2 <= ALPHA for p in p_values)


def _best_weighting(responses: np.ndarray, bases: dict[str, Sides]) -> pd.Series:
    """The adjusted R² of each simulation under the weighting that does best on average, which is its name."""
    adj_r2 = pd.DataFrame({name: _adj_r2(responses, sides[0]) for name, sides in bases.items()})
    return adj_r2[adj_r2.mean().round(10).idxmax()]


def contest(case: tuple[str, str], count: int, n_tested: int) -> Contest:
    """AEM against MEM on one structure and noise. The first `n_tested` of `count` simulations are tested too."""
    responses = _responses(*case, count)
    aem, mem, by_moran = (_best_weighting(responses, bases) for bases in _weightings())

    def fit(adj_r2: pd.Series, bases: dict[str, Sides]) -> Fit:
        significant = [_is_significant(responses[:, each], bases[adj_r2.name], each) for each in range(n_tested)]
        return Fit(adj_r2.name, Estimate.mean(adj_r2), Estimate.rate(significant))

    means = map(Estimate.mean, (aem - mem, by_moran, by_moran - mem))
    return Contest(fit(aem, _weightings()[0]), fit(mem, _weightings()[1]), *means)


def seven_methods(method: str, permutations: int = 999) -> dict[str, fg.Selection]:
    """Table 2's models of the Doubs fish."""
    doubs = fg.datasets.doubs()
    fish = doubs.fish[doubs.fish.sum(axis=1) > 0]
    places = doubs.sites.loc[fish.index, ["x", "y"]]
    river = fg.FlowGraph.from_streams(doubs.streams, doubs.sites).reverse().subset(fish.index)
    nodes, edges = (
        coding.loc[:, coding.nunique() > 1] for coding in (river.site_node_matrix(), river.site_edge_matrix())
    )
    candidates = [fg.polynomial(places), fg.pcnm(places), nodes, nodes, edges, river.mem(count_edges=True), river.aem()]
    select = partial(fg.select, method=method, autocorrelation="all", permutations=permutations, seed=1)
    with expected_warning():
        return {
            name: select(fish, each, ordination="cca") if name.startswith("CCA") else select(fg.hellinger(fish), each)
            for name, each in zip(TABLE_2, candidates, strict=True)
        }


def _figure(contests: dict[tuple[str, str], Contest]) -> Figure:
    figure = Figure(figsize=(10, 4), layout="constrained")
    panels = figure.subplots(1, len(NOISES), sharey=True)
    for panel, noise in zip(panels, NOISES, strict=True):
        results = [contests[structure, noise] for structure in STRUCTURES]
        curves = {
            "AEM, leading half": ([each.aem.adj_r2 for each in results], "o-"),
            "MEM": ([each.mem.adj_r2 for each in results], "s--"),
            "AEM, positive Moran's I": ([each.aem_by_moran for each in results], "^:"),
        }
        for label, (means, style) in curves.items():
            values, margins = 100 * np.transpose([(mean.value, mean.upper - mean.value) for mean in means])
            panel.errorbar(list(STRUCTURES), values, margins, fmt=style, markersize=4, label=label)
        panel.set(title=noise, ylim=(25, 100))
    panels[0].set(ylabel="adjusted R² (%)")
    panels[0].legend(frameon=False, loc="lower right")
    return figure


def _tally(advantages: dict[tuple[str, str], Estimate]) -> str:
    higher = sum(each.lower > 0 for each in advantages.values())
    lower = [structure for (structure, _), each in advantages.items() if each.upper < 0]
    which = f" ({', '.join(sorted(set(lower)))})" if lower else ""
    return f"more in {higher} of {len(advantages)} cases and less in {len(lower)}{which}"


def _gradients(run: Run) -> tuple[list[Finding], list[str]]:
    count, n_tested = run.count(500), run.count(100)
    cases = [(structure, noise) for noise in NOISES for structure in STRUCTURES]
    results = run.map("AEM against MEM", partial(contest, count=count, n_tested=n_tested), cases)
    contests = dict(zip(cases, results, strict=True))
    advantages = {case: each.advantage for case, each in contests.items()}
    by_moran = {case: each.advantage_by_moran for case, each in contests.items()}
    gradual = [each for (structure, _), each in advantages.items() if structure not in ("S1", "S3", "S7")]
    exponents = [exponent for noise in NOISES for exponent in MEM_EXPONENTS[noise]]
    weightings = [(each.mem.weighting, paper) for each, paper in zip(results, exponents, strict=True)]
    concave_down = [(ours, paper) for ours, paper in weightings if not ours.startswith("f2")]
    weaker = sum(each.aem.power.upper < each.mem.power.lower for each in results)
    stronger = sum(each.aem.power.lower > each.mem.power.upper for each in results)
    unweighted = sum(fit.weighting == "none" for each in results for fit in each[:2])
    total = len(results)
    sure = sum(min(each.aem.power.value, each.mem.power.value) >= 0.99 for each in results)
    findings = [
        Finding(
            "Fig. 4: AEM explain more than MEM of the gradual gradients: all but S1, S3 and S7",
            f"in {sum(each.lower > 0 for each in gradual)} of those {len(gradual)} cases",
            all(each.lower > 0 for each in gradual),
        ),
        Finding(
            "Fig. 4: AEM never explain less than MEM",
            _tally(advantages),
            all(each.upper >= 0 for each in advantages.values()),
        ),
        Finding(
            "AEM detect most gradients more often than MEM",
            f"clearly more often in {stronger} of {total} cases, and less in {weaker}; in {sure} both have a power "
            "of 99% or more",
            stronger > total / 2,
        ),
        Finding(
            "Table 1: MEM are always best with f2", f"in {total - len(concave_down)} of {total} cases", not concave_down
        ),
        Finding("Table 1: no weights is never best", f"best in {unweighted} of {2 * total} cases", not unweighted),
    ]
    rows = [
        (name, *(advantages[name, noise] for noise in NOISES), *(fit.power for fit in contests[name, "SD 3"][:2]))
        for name in STRUCTURES
    ]
    header = ["Structure", *(f"AEM − MEM, {noise}" for noise in NOISES), "AEM power, SD 3", "MEM power, SD 3"]
    weights = (
        f"MEM are best with the very function and exponent of Table 1 in "
        f"{sum(ours == f'f2, {paper}' for ours, paper in weightings)} of {total} cases."
    )
    if concave_down and all(ours == "f1, 1" and paper >= 8 for ours, paper in concave_down):
        weights += (
            " Where f1 wins it has α = 1, which cuts the grid's diagonals; the paper has f2 with α of 8 or more there, "
            "which nearly does."
        )
    return findings, [
        "### AEM against MEM (Table 1 and Fig. 4)",
        "Fig. 4 prints no numbers, so we compare its conclusions. Choices: the flow runs from row 1 to row 10. f1 is "
        "read as 1 − (d/max d)^α, after Dray et al. (2006), and f2 is 1/d^α. Adjusted R² is that of the broad side "
        f"of a basis, under the weighting with the highest mean over {count:,} simulations; the paper has 1,000. A "
        f"difference is clear when its interval excludes 0. Power is measured on {n_tested:,} of them, with Šidák's "
        f"correction for the two sides, parametric tests for one variable and {PERMUTATIONS} permutations for ten.",
        "**The outcome depends on how the AEM are split in two.** For these simulations the paper splits them by "
        f"eigenvalue, and gives no cut; we take the leading {N_LEADING} of 99, and the MEM with positive eigenvalues. "
        f"AEM then explain {_tally(advantages)}. Split by Moran's I, as in the paper's type I simulations and in "
        f"`Basis.positive()`, they explain {_tally(by_moran)}.",
        image(run, _figure(contests), "aem", "The variation that AEM and MEM explain in eight gradients"),
        "The table is for the leading half, and gives the difference in adjusted R² on the same responses.",
        table(header, rows),
        f"{weights} We do not compare the weights of AEM one by one, since the paper finds that they change from run "
        "to run.",
    ]


def _table_2() -> tuple[list[Finding], list[str]]:
    classic, strict = seven_methods("classic"), seven_methods("maxt")
    ranked = sorted(classic, key=lambda name: -classic[name].adj_r2)
    findings = [
        Finding(
            "Table 2: AEM have the highest adjusted R² (here on the Doubs fish)",
            "; ".join(f"{name.removeprefix('RDA, ')} {percent(classic[name].adj_r2)}" for name in ranked[:3]),
            ranked[0] == "RDA, AEM",
        ),
        Finding(
            "Table 2: the three models built on edges beat the other four",
            f"the fourth is {ranked[3]}, with {percent(classic[ranked[3]].adj_r2)}",
            set(ranked[:3]) == {"RDA, edges", "RDA, MEM", "RDA, AEM"},
        ),
    ]
    rows = [
        (
            name,
            "{1} of {0}; {2}; {3}".format(*TABLE_2[name]),
            *(
                f"{len(each.selected)} of {each.n_candidates}; {number(each.model.r2)}; {number(each.adj_r2)}"
                for each in (classic[name], strict[name])
            ),
        )
        for name in TABLE_2
    ]
    return findings, [
        "### Seven spatial models (Table 2)",
        "The trout diets are not public, so these are other data, and only the ranking compares. We apply the paper's "
        "recipe to the Doubs fish: the upstream process, unit weights, distance in edges for MEM, and classic "
        "selection among all vectors, with 999 permutations. CCA cannot take a site without fish, so every model "
        f"uses the {len(classic['RDA, AEM'].vectors)} that have some; RDA takes them Hellinger-transformed. Classic "
        "selection favours the larger sets of candidates, so the last column repeats the analysis with `maxt`, under "
        f"which the best model is {max(strict, key=lambda name: strict[name].adj_r2)}. A cell gives the number "
        "selected, R² and adjusted R². The lakes themselves give the paper's 41 AEM and 24 PCNM; their files are not "
        "shipped, and a test checks this when `FLOWGRAPH_EXTRA_DATA` names their folder.",
        table(["Model", "Paper, trout", "Doubs fish, `classic`", "Doubs fish, `maxt`"], rows),
    ]


def section(run: Run) -> Section:
    count = run.count(1000)
    sizes = {case: type_i_error(run, *case, count) for case in product(DESIGNS, DISTRIBUTIONS)}
    gradient_findings, gradient_blocks = _gradients(run)
    river_findings, river_blocks = _table_2()
    blocks = [
        "### Type I error (Fig. 2)",
        'Choices: the regular design is a 10 × 10 queen grid with `lateral="separate"` and no weights. The irregular '
        "one is 100 uniform points with Delaunay links, weighted by inverse length. Root edges weigh 1. Positive and "
        f"negative AEM are tested apart, with Šidák's correction, over {count:,} simulations with {PERMUTATIONS} "
        "permutations; the paper has 5,000 with 999, and finds about 5% in every case.",
        table(["Noise", *DESIGNS], [(noise, *(sizes[design, noise] for design in DESIGNS)) for noise in DISTRIBUTIONS]),
        *gradient_blocks,
        *river_blocks,
    ]
    finding = size_finding("Fig. 2: the type I error is 5% for four distributions on both designs", sizes.values())
    return Section("Blanchet et al. (2008)", [finding, *gradient_findings, *river_findings], blocks)
