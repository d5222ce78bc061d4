"""`direction_test`: how often it finds direction where there is none, and how often it finds what there is."""

from collections.abc import Callable
from functools import partial

import numpy as np

import flowgraph as fg
from validation.direction_fields import (
    N_SITES,
    N_SPECIES,
    WITH_DIRECTION,
    WITHOUT_DIRECTION,
    Survey,
    counts,
    doubs,
    hellinger,
    random_river,
    trade_winds,
)
from validation.page import Finding, Section, percent, spread, table
from validation.simulation import ALPHA, Estimate, Run, expected_warning, next_seed

LIMIT = 0.07
LEAST_POWER = 0.7
SIMULATIONS = 99
LAYOUTS: dict[str, Callable[[], Survey]] = {"Doubs": doubs, "Random river": random_river, "Trade winds": trade_winds}
FIELDS = WITHOUT_DIRECTION | WITH_DIRECTION
SIZES = (15, 25, 50, 100, 200, 400)
RIVERS = 20
CONFLUENCES = ((1, 4), (5, 9), (10, 19), (20, 39), (40, 999))


def _p(survey: Survey, values: np.ndarray, rng: np.random.Generator, covariates: np.ndarray | None = None) -> float:
    with expected_warning("leaves out"):  # A rare species can be absent everywhere.
        return fg.direction_test(
            survey.table(values), survey.graph, covariates=covariates, simulations=SIMULATIONS, seed=next_seed(rng)
        ).p


def trial(layout: Callable[[], Survey], field: str, seed: int) -> float:
    survey, rng = layout(), np.random.default_rng(seed)
    return _p(survey, FIELDS[field](survey, rng), rng)


def with_covariate(seed: int) -> float:
    survey, rng = doubs(), np.random.default_rng(seed)
    covariate = np.exp(survey.field("tail-up", 1, rng))
    return _p(survey, covariate + survey.field("network", 0.5, rng), rng, covariate)


def many_species(seed: int) -> float:
    survey, rng = random_river(40), np.random.default_rng(seed)
    return _p(survey, hellinger(np.hstack([counts(survey, rng) for _ in range(2)])), rng)


def in_bands(seed: int) -> float:
    survey, rng = trade_winds(), np.random.default_rng(seed)
    return _p(survey, survey.field("bands", 0.5, rng), rng)


def on_any_river(n_sites: int, seed: int) -> tuple[float, int]:
    """The p of a tail-up field on one of several rivers, and its confluences. A refusal counts as a miss."""
    survey, rng = random_river(n_sites, seed % RIVERS), np.random.default_rng(seed)
    values = survey.table(FIELDS["Tail-up"](survey, rng))
    try:
        test = fg.direction_test(values, survey.graph, simulations=SIMULATIONS, seed=next_seed(rng))
    except fg.InputError:
        return 1.0, 0
    return test.p, test.confluences


OTHER_NULLS: dict[str, Callable[[int], float]] = {
    "60 sites in two basins with six braids": partial(
        trial, partial(random_river, 60, basins=2, braids=6), "Along the network"
    ),
    "25 sites": partial(trial, partial(random_river, 25), "Along the network"),
    "450 sites, which are tested in blocks": partial(trial, partial(random_river, 450), "Along the network"),
    "The Doubs, plus a skewed tail-up covariate that the test is given": with_covariate,
    f"{2 * N_SPECIES} species at 40 sites, which are tested by their principal components": many_species,
}


def _rate(run: Run, name: str, p_value: Callable[[int], float], count: int) -> Estimate:
    return Estimate.rate(run.simulate(f"direction: {name}", p_value, run.count(count)) <= ALPHA)


def _rates(run: Run, fields: list[str], count: int) -> dict[str, dict[str, Estimate]]:
    return {
        field: {name: _rate(run, f"{name}, {field}", partial(trial, at, field), count) for name, at in LAYOUTS.items()}
        for field in fields
    }


def _by_layout(rates: dict[str, dict[str, Estimate]]) -> str:
    return table(["Field", *LAYOUTS], [(field, *row.values()) for field, row in rates.items()])


def section(run: Run) -> Section:
    levels = _rates(run, list(WITHOUT_DIRECTION), 1000)
    powers = _rates(run, ["Tail-up"], 1000) | _rates(run, list(WITH_DIRECTION)[1:], 200)
    by_size = {n: run.simulate(f"direction: {n} sites", partial(on_any_river, n), run.count(300)) for n in SIZES}
    others = {name: _rate(run, name, p_value, 1000) for name, p_value in OTHER_NULLS.items()}
    bands = _rate(run, "bands", in_bands, 300)

    p, confluences = np.vstack(list(by_size.values())).T
    classes = {
        f"{low} to {high}" if high < CONFLUENCES[-1][1] else f"{low} or more": (confluences >= low)
        & (confluences <= high)
        for low, high in CONFLUENCES
    }
    columns = {name: [row[name].value for row in levels.values()] for name in LAYOUTS}
    columns["Other designs"] = [rate.value for rate in others.values()]
    power = powers["Tail-up"]["Doubs"].value
    findings = [
        *(
            Finding(
                f"{name}: direction is found in at most 7% of fields without it", spread(rates), max(rates) <= LIMIT
            )
            for name, rates in columns.items()
        ),
        Finding(
            "On the Doubs, a tail-up field is found at least 70% of the time", percent(power), power >= LEAST_POWER
        ),
    ]
    blocks = [
        f"The Doubs has 92 sites. The random river has {N_SITES}, and so has the wind field of the tropical Pacific, "
        "where they are cells drawn at random. A field is normal, with an exponential covariance and a sixth of its "
        "variance as noise, unless its name says otherwise. Heavy tails are Student's t with 3 degrees of freedom, "
        f"skewed fields are lognormal, and counts are of {N_SPECIES} species that are tested together. Each test takes "
        f"{SIMULATIONS} simulations of its own.",
        "### Fields without direction",
        f"Rejections in {run.count(1000):,} fields each. The range is half the median distance between sites. The test "
        "is cautious where the fitted model has little to explain, as with noise.",
        _by_layout(levels),
        "Likeness along the network, in other designs:",
        table(["Design", "Rejections"], others.items()),
        "**In currents, bands that lie along the flow can pass for direction.** A field over the Pacific that reaches "
        f"five times as far from east to west as from north to south is rejected {percent(bands.value)} of the time, "
        "though nothing carries it.",
        "### Fields that follow the flow",
        f"Rejections in {run.count(1000):,} fields for the first row, and {run.count(200):,} for the others. The range "
        "is the median distance between sites.",
        _by_layout(powers),
        "### Power against the number of sites",
        f"The field of the first row above, {run.count(300):,} times at each size, on {RIVERS} random rivers that have "
        "about as many reaches as sites. A confluence is informative if it has sites on both arms.",
        table(
            ["Sites", "Informative confluences (median)", "Rejections"],
            [(n, f"{np.median(rows[:, 1]):.0f}", Estimate.rate(rows[:, 0] <= ALPHA)) for n, rows in by_size.items()],
        ),
        "The same fields, by their number of informative confluences:",
        table(
            ["Informative confluences", "Fields", "Rejections"],
            [
                (name, chosen.sum(), Estimate.rate(p[chosen] <= ALPHA))
                for name, chosen in classes.items()
                if chosen.any()
            ],
        ),
    ]
    return Section("The test of direction", findings, blocks)
