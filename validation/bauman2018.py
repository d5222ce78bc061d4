"""Bauman, Drouet, Dray and Vleminckx (2018): the type I error, power and bias of three ways to select MEM."""

from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

import flowgraph as fg
from validation.page import Finding, Section, size_finding, spread, table
from validation.simulation import ALPHA, Estimate, Run, Size, generator, next_seed, number, with_noise

N_SITES = 117
PERMUTATIONS = 99
DESIGNS = ("regular", "random")
METHODS = {"forward": "FWD", "mir": "MIR", "aicc": "AIC", "maxt": ""}
# The positive MEM that make each signal. The last is not in the paper.
SCALES = {"broad": slice(3), "medium": slice(24, 27), "fine": slice(-3, None), "diffuse": slice(None)}
# Where the paper calls power "about 1" and an estimate "accurate", we ask for this much.
FULL_POWER, SMALL_BIAS = 0.95, 0.05


class Performance(NamedTuple):
    """The power; then, as in the paper, means over the significant models alone, if there are two or more."""

    power: Estimate
    bias: Estimate | None = None
    n_selected: float = np.nan
    cut_short: float = np.nan
    """The share of selections that the ceiling ended with a true vector left out."""


@cache
def basis(design: str) -> fg.Basis:
    if design == "regular":
        return fg.dbmem(list(product(np.linspace(1, 1000, 13), np.linspace(1, 500, 9))))
    cells = generator("Bauman: random design").choice(1000 * 500, N_SITES, replace=False)
    return fg.dbmem(np.column_stack(np.divmod(cells, 500)))


def _select(response: np.ndarray, design: str, method: str, seed: int) -> tuple[float, fg.Selection]:
    """The p-value for any structure, and the selection. AICc has no test, so its users test the model it chose."""
    side = "all" if method == "aicc" else "positive"
    found = fg.select(
        response, basis(design), method=method, autocorrelation=side, permutations=PERMUTATIONS, seed=seed
    )
    if found.p is not None:
        return found.p, found
    return found.model.test(permutations=PERMUTATIONS, seed=seed)["p"].item() if found.selected else 1.0, found


def _null_p(design: str, method: str, seed: int) -> float:
    rng = np.random.default_rng(seed)
    return _select(rng.uniform(size=N_SITES), design, method, next_seed(rng))[0]


def type_i_error(run: Run, design: str, method: str, count: int) -> Size:
    name, trial = f"Bauman: null, {design}, {method}", partial(_null_p, design, method)
    if method == "aicc":  # Nobody expects 5% of it, so a miss needs no second look.
        return Size(Estimate.rate(run.simulate(name, trial, count) <= ALPHA))
    return run.size(name, trial, count)


def _on_signal(design: str, scale: str, seed: int) -> list[tuple[bool, float, int, bool]]:
    rng, true = np.random.default_rng(seed), basis(design).positive()[SCALES[scale]]
    response = with_noise(true.vectors.to_numpy().sum(axis=1), 1, rng)
    reference, rows = fg.rda(response, true).adj_r2, []
    for method in METHODS:
        p, found = _select(response, design, method, next_seed(rng))
        cut_short = found.stopped_by == "ceiling" and not true.vectors.columns.isin(found.selected).all()
        rows.append((p <= ALPHA, found.adj_r2 - reference, len(found.selected), cut_short))
    return rows


def performance(run: Run, design: str, scale: str, count: int) -> dict[str, Performance]:
    """What each method makes of the same responses."""
    results = run.simulate(f"Bauman: {design}, {scale}", partial(_on_signal, design, scale), count)
    return {method: _summarise(results[:, position]) for position, method in enumerate(METHODS)}


def _summarise(results: np.ndarray) -> Performance:
    significant = results[:, 0] > 0
    if significant.sum() < 2:
        return Performance(Estimate.rate(significant))
    _, bias, n_selected, cut_short = results[significant].T
    return Performance(Estimate.rate(significant), Estimate.mean(bias), n_selected.mean(), cut_short.mean())


def _findings(results: dict[tuple[str, str], dict[str, Performance]]) -> list[Finding]:
    def of(method: str, cases: list[tuple[str, str]]) -> tuple[list[float], list[float]]:
        rows = [results[case][method] for case in cases]
        return [row.power.value for row in rows], [row.bias.value for row in rows if row.bias]

    wide, fine = list(product(DESIGNS, ["broad", "medium"])), list(product(DESIGNS, ["fine"]))
    fwd_power, fwd_bias = of("forward", [*wide, fine[1]])
    aic_power, aic_bias = of("aicc", [*wide, fine[1]])
    grid = results[fine[0]]
    mir_wide, mir_fine = of("mir", wide)[0], of("mir", fine)[0]
    mir_grid, mir_random = of("mir", wide[:2])[1], of("mir", wide[2:])[1]
    fwd, aic, mir = (np.mean([results[case][each].n_selected for case in wide]) for each in ("forward", "aicc", "mir"))
    return [
        Finding(
            "FWD has a power near 1, but for the grid's fine scale", spread(fwd_power), min(fwd_power) >= FULL_POWER
        ),
        Finding(
            "FWD is accurate, but for the grid's fine scale",
            f"bias {spread(fwd_bias)}",
            max(map(abs, fwd_bias)) < SMALL_BIAS,
        ),
        Finding(
            "AIC has a power of 1 and overestimates R², but for the grid's fine scale",
            f"power {spread(aic_power)}, bias {spread(aic_bias)}",
            min(aic_power) >= FULL_POWER and min(aic_bias) > SMALL_BIAS,
        ),
        Finding(
            "At the grid's fine scale FWD has a power of 4%",
            str(grid["forward"].power),
            grid["forward"].power.covers(0.04),
        ),
        Finding(
            "At the grid's fine scale AIC underestimates R²", f"bias {grid['aicc'].bias}", grid["aicc"].bias.upper < 0
        ),
        Finding("MIR has a power of 1 at broad and medium scales", spread(mir_wide), min(mir_wide) >= FULL_POWER),
        Finding("MIR has no power at the fine scale", spread(mir_fine), max(mir_fine) <= ALPHA),
        Finding("MIR underestimates R² on the grid", f"bias {spread(mir_grid)}", max(mir_grid) < 0),
        Finding(
            "MIR is accurate on the random design", f"bias {spread(mir_random)}", max(map(abs, mir_random)) < SMALL_BIAS
        ),
        Finding("FWD selects more vectors than MIR", f"{fwd:.1f} against {mir:.1f}", fwd > mir),
        Finding(
            "FWD, AIC and MIR select 6, 6 and 3 vectors on average",
            f"{fwd:.1f}, {aic:.1f} and {mir:.1f}, at broad and medium scales",
            np.allclose([fwd, aic, mir], [6, 6, 3], rtol=0, atol=0.5),
        ),
    ]


def section(run: Run) -> Section:
    n_null, n_signal = run.count(1000), run.count(300)
    sizes = {case: type_i_error(run, *case, n_null) for case in product(DESIGNS, METHODS)}
    results = {case: performance(run, *case, n_signal) for case in product(DESIGNS, SCALES)}
    aic = [sizes[design, "aicc"].first.value for design in DESIGNS]
    findings = [
        size_finding(
            "FWD and MIR have a type I error of 5%", map(sizes.__getitem__, product(DESIGNS, ["forward", "mir"]))
        ),
        Finding("AIC has a type I error of 100%", spread(aic), min(aic) > 0.99),
        *_findings(results),
    ]
    null_rows = [
        (design, *(sizes[design, method].first if method == "aicc" else sizes[design, method] for method in METHODS))
        for design in DESIGNS
    ]
    names = [f"`{method}`{name and f' ({name})'}" for method, name in METHODS.items()]
    power_rows = [(*case, *(each.power for each in methods.values())) for case, methods in results.items()]
    bias_rows = [
        (*case, *(f"{each.bias}; {number(each.n_selected, 1)}" if each.bias else "–" for each in methods.values()))
        for case, methods in results.items()
    ]
    sparse = [methods["forward"] for (_, scale), methods in results.items() if scale != "diffuse"]
    positive = " and ".join(str(len(basis(design).positive())) for design in DESIGNS)
    blocks = [
        f"Choices: {N_SITES} sites in an area of 1000 × 500, on a 13 × 9 grid or in random cells, which have "
        f"{positive} positive dbMEM. The signal is MEM 1–3, 25–27 or the last three positive ones, equally weighted, "
        "with normal noise of the same standard deviation. We lack the appendix that gives the paper's own recipe, and "
        "its forest data. `aicc` searches all MEM, and counts as significant when the test of its model is; the "
        f"others search the positive ones. Tests take {PERMUTATIONS} permutations; the paper has 999, and 10,000 "
        f'simulations. We read "near 1" as {100 * FULL_POWER:g}% or more, and "accurate" as a bias under '
        f"{100 * SMALL_BIAS:g} points.",
        "The differences may come from the signal, whose strength the paper's text does not give. The paper ties FWD's "
        "loss of power at the fine scale to small eigenvalues. We cannot reproduce that: FWD and AIC never use the "
        "eigenvalues, so equally strong signals in normal noise give them the same results at every scale. MIR, which "
        "tests Moran's I, does depend on them.",
        "### Type I error (Fig. 3a)",
        f"{n_null:,} simulations of uniform noise, the distribution that the paper reports. `maxt` is our addition.",
        table(["Design", *names], null_rows),
        "### Power (Fig. 3b)",
        f"{n_signal:,} simulations. The diffuse signal is not in the paper: it is the sum of all positive MEM, with no "
        "strong vector for `maxt` to find.",
        table(["Design", "Scale", *names], power_rows),
        "### Bias (Fig. 3b)",
        "Each cell gives the adjusted R² of the selection less that of the true vectors, then the mean number of "
        "vectors. As in the paper, only significant models count. With three true vectors, the ceiling ends `forward` "
        f"before all have entered {spread(each.cut_short for each in sparse)} of the time, so it explains too little.",
        table(["Design", "Scale", *names], bias_rows),
    ]
    return Section("Bauman et al. (2018)", findings, blocks)
