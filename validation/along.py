"""`test(along=)`: how often it calls unrelated smooth predictors significant, and how often it finds real ones."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd
from numpy.random import Generator

import flowgraph as fg
from validation.direction_fields import N_SPECIES, Survey, doubs, hellinger, random_river, trade_winds
from validation.page import Finding, Section, spread, table
from validation.simulation import ALPHA, Estimate, Run, expected_warning, generator, next_seed

LIMIT = 0.07
PERMUTATIONS = 99
EFFECT = 0.5
N_PREDICTORS = 3


@cache
def mites() -> Survey:
    sites = fg.datasets.mites().sites[["x", "y"]]
    return Survey(
        fg.FlowGraph.from_edges(zip(sites.index, sites.index[1:], strict=False)).subset(sites.index), sites.to_numpy()
    )


@cache
def habitat() -> pd.DataFrame:
    variables = fg.datasets.doubs().environment.loc[doubs().labels]
    return (variables / variables.std()).set_axis(range(variables.shape[1]), axis=1)


@cache
def carnivores() -> Survey:
    return Survey(fg.FlowGraph.from_tree(fg.datasets.carnivores().tree))


@cache
def months() -> Survey:
    times = np.sort(generator("months").choice(120, 80, replace=False)).astype(float)
    return Survey(fg.FlowGraph.from_times(pd.Series(times)), times[:, None])


@dataclass(frozen=True)
class Case:
    """A response and predictors that are independent fields of one `kind` and `reach`, and the test that is run."""

    survey: Callable[[], Survey]
    kind: str
    reach: float = 1.0
    response: str = "one"
    test: str = "model"
    coordinates: bool = False

    def p_values(self, effect: float, seed: int) -> tuple[float, float]:
        """With `along` and without, when the first predictor adds `effect` times itself to the response."""
        survey, rng = self.survey(), np.random.default_rng(seed)
        predictors = survey.table(survey.field(self.kind, self.reach, rng, noise=0.05, columns=N_PREDICTORS))
        if self.test == "habitat":
            predictors = habitat()
        signal = effect * predictors[[0]].to_numpy()
        if self.test in ("term", "axis", "partition"):
            response = self._response(survey, signal, predictors[[1]].to_numpy(), rng)
        else:
            response = self._response(survey, signal, np.zeros((survey.n, 1)), rng)
        along = survey.table(survey.xy).set_axis(["x", "y"], axis=1) if self.coordinates else survey.graph
        with expected_warning(""):
            run = partial(self._test(response, predictors), permutations=PERMUTATIONS, seed=next_seed(rng))
            row = 1 if self.test == "axis" else 0
            return run(along=along)["p"].iloc[row], run()["p"].iloc[row]

    def _response(self, survey: Survey, signal: np.ndarray, other: np.ndarray, rng: Generator) -> pd.DataFrame:
        if self.response in ("one", "skewed"):
            values = survey.field(self.kind, self.reach, rng) + signal + other
            return survey.table(np.exp(values) if self.response == "skewed" else values)
        # Species share a broad and a fine field, and each has a noisy one of its own.
        shared = [survey.field(self.kind, reach, rng) for reach in (self.reach, self.reach / 5)]
        values = np.hstack([*shared, signal, 2 * other]) @ rng.normal(size=(4, N_SPECIES))
        values += survey.field(self.kind, self.reach / 2, rng, noise=0.5, columns=N_SPECIES)
        if self.response == "normal":
            return survey.table(values)
        effort = rng.normal(scale=0.7, size=(survey.n, 1))
        counts = rng.poisson(np.exp(np.linspace(2.5, 0, N_SPECIES) + effort + (values - values.mean(axis=0)) / 2))
        counts[:, 0] += counts.sum(axis=1) == 0
        return survey.table(counts if self.response == "counts" else hellinger(counts))

    def _test(self, response: pd.DataFrame, predictors: pd.DataFrame) -> Callable[..., pd.DataFrame]:
        if self.test == "partition":
            return fg.partition(response, {"first": predictors[[0, 2]], "second": predictors[[1]]}).test
        model = (fg.cca if self.response == "counts" else fg.rda)(response, predictors)
        return partial(model.test, {"term": "margin", "axis": "axis"}.get(self.test))


CASES = {
    "Doubs, along the network": Case(doubs, "network"),
    "Doubs, tail-up": Case(doubs, "tail-up"),
    "Doubs, very smooth over land": Case(doubs, "smooth", 0.5),
    "Doubs, skewed": Case(doubs, "network", response="skewed"),
    "Doubs, its 18 real habitat variables": Case(doubs, "network", test="habitat"),
    "Doubs, Hellinger-transformed counts": Case(doubs, "network", response="hellinger"),
    "Doubs, CCA of counts": Case(doubs, "network", response="counts"),
    "Doubs, one term after a real one": Case(doubs, "network", test="term"),
    "Doubs, the axis after a real one": Case(doubs, "network", response="normal", test="axis"),
    "Doubs, a partition's fraction after a real one": Case(doubs, "network", test="partition"),
    "Trade winds, tail-up": Case(trade_winds, "tail-up"),
    "The mites' coordinates": Case(mites, "land", coordinates=True),
    "The carnivores' phylogeny": Case(carnivores, "network"),
    "A time series of 80 dates": Case(months, "network", 0.5),
    "A river with 600 sites": Case(partial(random_river, 600), "network"),
}


def section(run: Run) -> Section:
    count, fewer = run.count(1000), run.count(200)
    rows = {}
    for name, case in CASES.items():
        unrelated = run.simulate(f"along: {name}", partial(case.p_values, 0.0), count) <= ALPHA
        related = run.simulate(f"along: {name}, related", partial(case.p_values, EFFECT), fewer) <= ALPHA
        rows[name] = [Estimate.rate(events) for events in (unrelated[:, 1], unrelated[:, 0], related[:, 0])]
    plain, levels, _ = ([rate.value for rate in column] for column in zip(*rows.values(), strict=True))
    claim = "With `along`, unrelated smooth predictors are significant at most 7% of the time"
    findings = [Finding(claim, f"{spread(levels)}; without it, {spread(plain)}", max(levels) <= LIMIT)]
    blocks = [
        f"The response and {N_PREDICTORS} predictors are independent random fields of one kind. Unless a row says "
        "otherwise, they are normal and alike along the network, with a range of the median distance between sites; "
        "the response is one column, a sixth of it noise; and the whole RDA is tested. The mites' fields are alike "
        f"over land, and those of the time series and the very smooth ones have half the range. Communities have "
        f"{N_SPECIES} species. Each test takes {PERMUTATIONS} permutations.",
        f"The first two columns are rejections in {count:,} such surveys. For the last, in {fewer:,} surveys, "
        f"{EFFECT} times the first predictor is added to the response; in a community, with a random weight for each "
        "species. Predictor and response both have a variance of about 1.",
        table(
            ["Survey", "Unrelated, without `along`", "Unrelated, with `along`", "Related, with `along`"],
            [(name, *rates) for name, rates in rows.items()],
        ),
    ]
    return Section("Tests that allow for autocorrelation", findings, blocks)
