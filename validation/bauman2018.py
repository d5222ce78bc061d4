"""Bauman, Drouet, Dray and Vleminckx (2018): the type I error, power and bias of three ways to select MEM."""

from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

import flowgraph as fg
from validation.page import Finding, Section, number, size_finding, spread, table
from validation.simulation import ALPHA, Estimate, Run, Size, generator, next_seed, with_noise

N_SITES = 117
PERMUTATIONS = 99
DESIGNS = ("regular", "random")
METHODS = {"forward": "FWD", "mir": "MIR", "aicc": "AIC", "maxt": "not in the paper"}
# The positive MEM that make each signal. The last is not in the paper.
SCALES = {"broad": slice(3), "medium": slice(24, 27), "fine": slice(-3, None), "diffuse": slice(None)}
# Where the paper calls power "about 1" and an estimate "accurate", we ask for this much.
FULL_POWER, SMALL_BIAS = 0.95, 0.05


class Performance(NamedTuple):
    power: Estimate
    bias: Estimate
    n_selected: float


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


def _on_signal(design: str, scale: str, seed: int) -> list[tuple[bool, float, int]]:
    rng, true = np.random.default_rng(seed), basis(design).positive()[SCALES[scale]]
    response = with_noise(true.vectors.to_numpy().sum(axis=1), 1, rng)
    reference = fg.rda(response, true).adj_r2
    outcomes = [_select(response, design, method, next_seed(rng)) for method in METHODS]
    return [(p <= ALPHA, found.adj_r2 - reference, len(found.selected)) for p, found in outcomes]


def performance(run: Run, design: str, scale: str, count: int) -> dict[str, Performance]:
    """What each method makes of the same responses."""
    results = run.simulate(f"Bauman: {design}, {scale}", partial(_on_signal, design, scale), count)
    return {
        method: Performance(Estimate.rate(found), Estimate.mean(bias), float(n_selected.mean()))
        for method, (found, bias, n_selected) in zip(METHODS, results.transpose(1, 2, 0), strict=True)
    }


def _findings(results: dict[tuple[str, str], dict[str, Performance]]) -> list[Finding]:
    def of(method: str, cases: list[tuple[str, str]]) -> tuple[list[float], list[float]]:
        rows = [results[case][method] for case in cases]
        return [row.power.value for row in rows], [row.bias.value for row in rows]

    wide, fine = list(product(DESIGNS, ["broad", "medium"])), list(product(DESIGNS, ["fine"]))
    fwd_power, fwd_bias = of("forward", [*wide, fine[1]])
    aic_power, aic_bias = of("aicc", [*wide, fine[1]])
    grid = results[fine[0]]
    mir_wide, mir_fine = of("mir", wide)[0], of("mir", fine)[0]
    counts = {method: np.mean([results[case][method].n_selected for case in wide]) for method in METHODS}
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
        Finding(
            "FWD selects more vectors than MIR: 6 against 3",
            f"{counts['forward']:.1f} against {counts['mir']:.1f}, at broad and medium scales",
            counts["forward"] > counts["mir"],
        ),
        Finding("AIC selects 6 vectors", f"{counts['aicc']:.1f}, at those scales", round(counts["aicc"]) == 6),
    ]


def section(run: Run) -> Section:
    n_null, n_signal = run.count(1000), run.count(200)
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
        (
            f"`{method}` ({name})",
            *(size.first if method == "aicc" else size for size in (sizes[d, method] for d in DESIGNS)),
        )
        for method, name in METHODS.items()
    ]
    signal_rows = [
        (*case, f"`{method}`", row.power, row.bias, number(row.n_selected, 1))
        for case, methods in results.items()
        for method, row in methods.items()
    ]
    positive = " and ".join(str(len(basis(design).positive())) for design in DESIGNS)
    diffuse = {
        method: spread(results[design, "diffuse"][method].power.value for design in DESIGNS) for method in METHODS
    }
    blocks = [
        f"Choices: {N_SITES} sites in an area of 1000 × 500, on a 13 × 9 grid or in random cells, which have {positive} "
        "positive dbMEM. The signal is MEM 1–3, 25–27 or the last three positive ones, equally weighted, with normal "
        "noise of the same standard deviation. We lack the appendix that gives the paper's own recipe, and its "
        "forest data. `aicc` searches all MEM, and counts as significant when the test of the model it chose is; the "
        f"others search the positive ones. Tests take {PERMUTATIONS} permutations; the paper has 999, and 10,000 "
        f'simulations. We read "near 1" as {100 * FULL_POWER:g}% or more, and "accurate" as a bias under '
        f"{100 * SMALL_BIAS:g} points.",
        "Without that recipe we cannot tell whether a difference comes from the signal or from the method. Power and "
        "the numbers of vectors depend on the signal's strength, which the paper does not give.",
        "### Type I error (Fig. 3a)",
        f"{n_null:,} simulations of uniform noise, the distribution that the paper reports.",
        table(["Method", *DESIGNS], null_rows),
        "### Power and bias (Fig. 3b)",
        f"{n_signal:,} simulations. Bias is the adjusted R² of the selection, 0 if it is empty, less that of the true "
        "vectors. The diffuse signal is not in the paper: it is the sum of all positive MEM. On it `forward` has a "
        f"power of {diffuse['forward']}, and `maxt` of {diffuse['maxt']}.",
        table(["Design", "Scale", "Method", "Power", "Bias", "Vectors selected"], signal_rows),
    ]
    return Section("Bauman et al. (2018)", findings, blocks)
