"""Predictions of η at observed sites from the other sites alone. All the visits to a site are left out together."""

from dataclasses import replace

import numpy as np

from flowgraph.core.progress import progress_bar
from flowgraph.core.tolerances import RESIDUE
from flowgraph.core.types import FloatArray, IntArray
from flowgraph.models.mixed.fit import Fit, fit_problem
from flowgraph.models.mixed.problem import FEW, MODERATE, Columns

# Without a closed form each site costs a fit, so more than `FEW` sites are left out in this many interleaved groups.
_GROUPS = 50

Predicted = tuple[FloatArray, FloatArray]
"""The mean of η without its offset, which is NaN where a coefficient rests on what was left out, and its variance."""


def leave_sites_out(fit: Fit, sites: IntArray, by_visit: bool) -> tuple[Predicted, str]:
    """With the variances and ranges as fitted; and the method, in words.

    `sites` numbers the site of each observation, in rising order. `by_visit` says that an effect differs among visits.
    """
    count = int(sites[-1]) + 1
    if fit.problem.gaussian and not by_visit:
        return _closed_form(fit, sites), "leaving out one site at a time"
    groups, left_out = (sites, "one site") if count <= FEW else (sites % _GROUPS, f"every {_GROUPS}th site")
    means, variances = _by_groups(fit, groups)
    if fit.wide is not None:
        variances = _by_groups(fit.wide, groups)[1]
    return (means, variances), f"leaving out {left_out} at a time"


def _closed_form(fit: Fit, sites: IntArray) -> Predicted:
    """With P = V⁻¹ − V⁻¹X(X′V⁻¹X)⁻¹X′V⁻¹, a site's errors are P_ss⁻¹(Py)_s, and their covariance is P_ss⁻¹."""
    problem = fit.problem
    regression = fit.regression(problem.exact)
    weights, inverse = regression.solved.weights, regression.solver.inverse_diagonal()
    errors, variances = np.full(len(sites), np.nan), np.full(len(sites), np.nan)
    visits = np.bincount(sites)
    firsts = np.cumsum(visits) - visits
    for size in np.unique(visits):
        rows = firsts[visits == size, None] + np.arange(size)
        basis = problem.columns.basis[rows]
        # A leverage of 1 means that some coefficient is known from this site alone.
        leverage = np.square(basis).sum(axis=(1, 2))
        high = leverage >= 1 - RESIDUE
        leverage[high] = np.linalg.norm(basis[high], 2, axis=(1, 2)) ** 2 if high.any() else 0
        rows = rows[leverage < 1 - RESIDUE]
        # The visits share all but their noise, so V⁻¹ is the same between any two of them.
        between = (inverse[rows[:, :1]] - 1 / fit.noise[rows[:, :1]])[:, :, None]
        block = np.where(np.eye(size, dtype=bool), inverse[rows[:, :1], None], between)
        block -= np.einsum("gik,gjk->gij", weights[rows, :-1], weights[rows, :-1])
        covariance = 1 / block if size == 1 else np.linalg.inv(block)
        errors[rows] = np.einsum("gij,gj->gi", covariance, weights[rows, -1])
        variances[rows] = np.einsum("gii->gi", covariance)
    return fit.response + problem.centre - errors, variances


def _by_groups(fit: Fit, groups: IntArray) -> Predicted:
    """Find the mode anew without each group. The mode of all the data has seen the values that are left out."""
    problem, count = fit.problem, int(groups.max()) + 1
    dense = problem.exact and len(groups) <= MODERATE
    likelihood = problem.likelihood(dense)
    parameters = replace(fit.parameters, noise=max(fit.parameters.noise, problem.least_noise(dense)))
    means, variances = np.empty(len(groups)), np.empty(len(groups))
    with progress_bar(count, "Cross-validating", "fit") as bar:
        for group in range(count):
            held = groups == group
            columns, design = Columns(problem.design[~held]), problem.design[held]
            mode = replace(likelihood, design=problem.design[:, columns.kept]).mode(parameters, fit.eta, held)
            mean, variances[held] = mode.regression.predict(design[:, columns.kept], np.flatnonzero(held))
            means[held] = np.where(columns.can_predict(design), mean, np.nan)
            bar.update()
    return means + problem.centre, variances + parameters.noise


def refit_without(fit: Fit, folds: IntArray) -> tuple[Predicted, IntArray]:
    """Fit the whole model anew without each fold. Also the degrees of freedom behind each prediction."""
    problem, count = fit.problem, int(folds.max()) + 1
    means, variances, freedom = np.empty(len(folds)), np.empty(len(folds)), np.empty(len(folds), dtype=np.int64)
    with progress_bar(count, "Cross-validating", "fold") as bar:
        for fold in range(count):
            held, rest = np.flatnonzero(folds == fold), np.flatnonzero(folds != fold)
            refitted = fit_problem(problem.subset(rest, f"{problem.name} without fold {fold + 1}"))
            effects = [effect.at(np.append(rest, held), len(rest)) for effect in problem.effects]
            means[held], variances[held] = refitted.predict(effects, problem.design[held])
            freedom[held] = len(rest) - len(refitted.coefficients)
            bar.update()
    return (means, variances), freedom
