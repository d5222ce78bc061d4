"""True nulls for the tests of the scalogram, the corrected partition and the spatial filter.

Each case takes a seed and gives one p-value, which should be 0.05 or less 5% of the time.
"""

import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

import flowgraph as fg

N_SITES = 60
PERMUTATIONS = 99
_POINTS = np.random.default_rng(0).random((N_SITES, 2))
_ROWS = {"own fraction": "habitat", "total": "habitat (total)"}


@cache
def basis() -> Any:
    """All the MEM of scattered points."""
    return fg.mem(fg.SpatialWeights.from_points(_POINTS, "delaunay"))


@cache
def _smoother(process: str) -> np.ndarray:
    """The matrix that turns white noise into the process."""
    if process == "exponential":
        return np.linalg.cholesky(np.exp(-np.linalg.norm(_POINTS[:, None] - _POINTS, axis=2) / 0.3))
    if process == "autoregressive":
        links = basis().weights.matrix.toarray()
        return np.linalg.inv(np.eye(N_SITES) - 0.9 * links / links.sum(axis=1, keepdims=True))
    eigenvalues = basis().eigenvalues.to_numpy()
    return basis().vectors.to_numpy() / (1 - 0.85 * eigenvalues / eigenvalues[0])


def patchy(rng: np.random.Generator, n_columns: int, process: str = "spectral") -> np.ndarray:
    """Independent, strongly autocorrelated columns. Only the "spectral" process has independent scores on the MEM."""
    return _smoother(process) @ rng.normal(size=(_smoother(process).shape[1], n_columns))


def unrelated_partition(seed: int, habitat: str = "numbers", ordination: str = "rda", process: str = "spectral") -> Any:
    """The plain partition of a community between space and a habitat that is as patchy but has no effect."""
    rng = np.random.default_rng([seed, 1])
    community, table = patchy(rng, 5, process), pd.DataFrame(patchy(rng, 1 if habitat == "one" else 3, process))
    if habitat == "factor":
        table[0] = pd.qcut(table[0], 3, labels=["low", "middle", "high"])
    if ordination == "cca":
        community = 1 + rng.poisson(5 * np.exp(community / 3))
    tables = {"habitat": table, "space": basis()[:6]}
    return fg.partition(community, tables, ordination=ordination, permutations=19, seed=seed)


def corrected_partition(seed: int, *, row: str, method: str = "pair", **design: str) -> float:
    plain = unrelated_partition(seed, **design)
    corrected = plain.corrected("habitat", basis(), method=method, permutations=PERMUTATIONS, seed=seed)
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
    # Now and then chance alone looks like overdispersion.
    with warnings.catch_warnings(action="ignore", category=fg.FlowGraphWarning):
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
        f"corrected partition, {fraction}, {label}": partial(corrected_partition, row=row, **design)
        for fraction, row in _ROWS.items()
        for label, design in {
            "pair": {},
            "singleton": {"method": "singleton"},
            "triplet": {"method": "triplet", "habitat": "one"},
            "pair with a factor": {"habitat": "factor"},
            "pair in CCA": {"ordination": "cca"},
        }.items()
    },
    "spatial filter, Gaussian": partial(filter_opening, "gaussian", None),
    "spatial filter, presences": partial(filter_opening, "binomial", None),
    "spatial filter, binomial of 10 trials": partial(filter_opening, "binomial", 10),
    "spatial filter, Poisson": partial(filter_opening, "poisson", None),
}

# The habitat has no effect here either, but the basis does not describe the process, as the replicates assume.
# These are not expected to reach 5%; they show by how much the test then errs.
MISSPECIFIED_CASES: dict[str, Callable[[int], float]] = {
    f"corrected partition, {fraction}, {process} process": partial(corrected_partition, row=row, process=process)
    for fraction, row in _ROWS.items()
    for process in ("autoregressive", "exponential")
}
