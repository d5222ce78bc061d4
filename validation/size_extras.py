"""True nulls for the tests of the scalogram, the corrected partition and the spatial filter.

Each case takes a seed and gives one p-value, which should be 0.05 or less 5% of the time.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

import flowgraph as fg
from flowgraph.models.corrected_partition import correct_partition

N_SITES = 60
PERMUTATIONS = 99


@cache
def basis() -> Any:
    """All the MEM of scattered points."""
    return fg.mem(fg.SpatialWeights.from_points(np.random.default_rng(0).random((N_SITES, 2)), "delaunay"))


@cache
def _smoother() -> np.ndarray:
    links = basis().weights.matrix.toarray()
    return np.linalg.inv(np.eye(N_SITES) - 0.9 * links / links.sum(axis=1, keepdims=True))


def patchy(rng: np.random.Generator, n_columns: int) -> np.ndarray:
    """Independent, strongly autocorrelated columns: an autoregression, which owes nothing to the eigenvectors."""
    return _smoother() @ rng.normal(size=(N_SITES, n_columns))


def unrelated_partition(seed: int, habitat: str = "numbers", ordination: str = "rda") -> Any:
    """The plain partition of a community between space and a habitat that is as patchy but has no effect."""
    rng = np.random.default_rng([seed, 1])
    community, table = patchy(rng, 5), pd.DataFrame(patchy(rng, 1 if habitat == "one number" else 3))
    if habitat == "factor":
        table[0] = pd.qcut(table[0], 3, labels=["low", "middle", "high"])
    if ordination == "cca":
        community = 1 + rng.poisson(5 * np.exp(community / 3))
    tables = {"habitat": table, "space": basis()[:6]}
    return fg.partition(community, tables, ordination=ordination, permutations=19, seed=seed)


def corrected_partition(row: str, method: str, habitat: str, ordination: str, seed: int) -> float:
    plain = unrelated_partition(seed, habitat, ordination)
    corrected = correct_partition(plain, "habitat", basis(), method=method, permutations=PERMUTATIONS, seed=seed)
    return float(corrected.test().loc[row, "p"])


def _scalogram_of_noise(bands: Any, seed: int) -> pd.DataFrame:
    skewed = np.random.default_rng([seed, 2]).exponential(size=(N_SITES, 3))
    return fg.scalogram(skewed, basis(), bands=bands, permutations=PERMUTATIONS, seed=seed).table


def one_scale(bands: Any, seed: int) -> float:
    return float(_scalogram_of_noise(bands, seed)["p"].iloc[0])


def any_scale(bands: Any, seed: int) -> float:
    return float(_scalogram_of_noise(bands, seed)["p_corrected"].min())


def filter_opening(family: str, trials: int | None, seed: int) -> float:
    """The test that decides whether any vector enters, when a patchy covariate is all that structures the response."""
    rng = np.random.default_rng([seed, 3])
    covariate = patchy(rng, 1)[:, 0]
    effect = 0.7 * (covariate - covariate.mean()) / covariate.std()
    if family == "gaussian":
        response = effect + rng.normal(size=N_SITES)
    elif family == "poisson":
        response = rng.poisson(np.exp(0.5 + effect))
    else:
        response = rng.binomial(trials or 1, 1 / (1 + np.exp(-effect)))
    result = fg.spatial_filter(
        response, covariate, basis(), family=family, trials=trials, permutations=PERMUTATIONS, seed=seed
    )
    return float(result.spatial_filter.steps.loc["start", "p"])


CASES: dict[str, Callable[[int], float]] = {
    "scalogram, one vector": partial(one_scale, None),
    "scalogram, one band": partial(one_scale, 5),
    "scalogram, corrected over all vectors": partial(any_scale, None),
    "scalogram, corrected over unequal bands": partial(
        any_scale, {"broad": slice(2), "medium": slice(2, 10), "fine": slice(10, 40)}
    ),
    **{
        f"corrected partition, {fraction}, {label}": partial(corrected_partition, row, *design)
        for fraction, row in {"own fraction": "habitat", "total": "habitat (total)"}.items()
        for label, design in {
            "pair": ("pair", "numbers", "rda"),
            "singleton": ("singleton", "numbers", "rda"),
            "triplet": ("triplet", "one number", "rda"),
            "pair with a factor": ("pair", "factor", "rda"),
            "pair in CCA": ("pair", "numbers", "cca"),
        }.items()
    },
    "spatial filter, Gaussian": partial(filter_opening, "gaussian", None),
    "spatial filter, presences": partial(filter_opening, "binomial", None),
    "spatial filter, binomial of 10 trials": partial(filter_opening, "binomial", 10),
    "spatial filter, Poisson": partial(filter_opening, "poisson", None),
}
