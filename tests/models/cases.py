"""Data and slow, obvious oracles that the tests of the engine share."""

from functools import cache

import numpy as np
import pandas as pd

import flowgraph as fg
from flowgraph.core.permutations import Permutations


@cache
def mites():
    return fg.datasets.mites()


@cache
def hellinger_mites():
    return fg.hellinger(mites().species)


@cache
def detrended_mites():
    return fg.detrend(hellinger_mites(), mites().sites)


@cache
def mite_dbmem():
    return fg.dbmem(mites().sites)


@cache
def doubs_fish():
    counts = fg.datasets.doubs().fish
    return np.sqrt(counts.div(counts.sum(axis=1).clip(lower=1), axis=0))


@cache
def doubs_aem(process, edge_weights):
    doubs = fg.datasets.doubs()
    river = fg.FlowGraph.from_streams(doubs.streams, doubs.sites)
    return (river if process == "downstream" else river.reverse()).aem(edge_weights)


def orders(n_sites, count):
    """A matrix of orders that is the same on every machine, so that R could be given it too."""
    return Permutations.plan(count, order=np.arange(n_sites), seed=1).orders(0, count)


def noise(seed, n_sites, n_columns, prefix="x"):
    values = np.random.default_rng(seed).normal(size=(n_sites, n_columns))
    return pd.DataFrame(values, columns=[f"{prefix}{number}" for number in range(n_columns)])


def waves(n_sites, count):
    """Orthonormal cosines along a transect."""
    angles = np.outer(np.arange(n_sites) + 0.5, np.arange(1, count + 1)) * np.pi / n_sites
    return pd.DataFrame(np.cos(angles) * np.sqrt(2 / n_sites), columns=[f"w{wave + 1}" for wave in range(count)])


def least_squares(response, *predictors, weights=None):
    """The residuals, their weighted sum of squares, and their degrees of freedom."""
    response = np.asarray(response, dtype=float)
    root = np.sqrt(np.ones(len(response)) if weights is None else weights)[:, None]
    design = np.column_stack([np.ones(len(response)), *predictors])
    coefficients, _, rank, _ = np.linalg.lstsq(design * root, response * root, rcond=None)
    residuals = response - design @ coefficients
    return residuals, np.square(residuals * root).sum(), len(response) - rank


def partial_f(response, tested, *given, weights=None):
    _, reduced, df_reduced = least_squares(response, *given, weights=weights)
    _, full, df_full = least_squares(response, *given, tested, weights=weights)
    return (reduced - full) / (df_reduced - df_full) / (full / df_full)


def share_reaching(observed, permuted):
    return (1 + np.sum(np.array(permuted) >= observed * (1 - 1e-9))) / (1 + len(permuted))


def freedman_lane(response, rivals, given, matrix):
    """The best F among `rivals` after `given`, and its p, with every model fitted again for every order."""
    residuals = least_squares(response, *given)[0]

    def best(values):
        return max(partial_f(values, tested, *given) for tested in rivals)

    return best(residuals), share_reaching(best(residuals), [best(residuals[order]) for order in matrix])


def permuted_predictors(counts, rivals, given, matrix):
    """The same for CCA, in which the residuals of the predictors move and the weights stay."""
    counts = np.asarray(counts, dtype=float)
    weights = counts.sum(axis=1)
    profiles = counts / weights[:, None] / np.sqrt(counts.sum(axis=0))
    rivals = [least_squares(tested, *given, weights=weights)[0] for tested in rivals]

    def best(rows):
        return max(partial_f(profiles, tested[rows], *given, weights=weights) for tested in rivals)

    observed = best(slice(None))
    return observed, share_reaching(observed, [best(np.argsort(order)) for order in matrix])


def dummies(column):
    return pd.get_dummies(column.to_frame(), drop_first=True).to_numpy(dtype=float)
