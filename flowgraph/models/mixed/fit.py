"""The estimates of one response's model, and its predictions of η."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import optimize

from flowgraph.core.errors import InputError, counted
from flowgraph.core.tolerances import NEGLIGIBLE, SINGLE
from flowgraph.core.types import FloatArray
from flowgraph.core.workers import one_blas_thread
from flowgraph.models.mixed.effects import Effect
from flowgraph.models.mixed.likelihood import WEAKEST_PRIOR, Likelihood, Parameters, Regression
from flowgraph.models.mixed.problem import FEW, MODERATE, NO_VARIANCE, Problem, all_sparse
from flowgraph.models.mixed.reml import RestrictedLikelihood
from flowgraph.models.mixed.search import Found, Space, maximise
from flowgraph.models.mixed.solvers import DenseSolver

# Up to this many observations, the search can afford a second start, and to end on the exact Euclidean process.
_SOME = 600
# Predictions leave the dense solver, if they can, when they would take more covariances than this.
_MOST_COVARIANCES = 50_000_000
_MOST_POINTS_SUMMED = 20_000
_PILOT = 20_000
# A variance that is widened grows in step with itself plus this, so that one of 0 grows too; and at most this often.
_SEED_VARIANCE, _MOST_WIDENING = 0.05, 30.0
# In standard errors. With 1, as for counts, the 95% intervals of simulated presences held 91%.
_WIDENING_OF_PRESENCES = 1.5


@dataclass(frozen=True, eq=False)
class Fit:
    """A problem's estimates. It holds no solver, so that it can travel between processes.

    Attributes
    ----------
    eta, response, noise
        The mode, and the Gaussian response and noise that stand for the data there.
    root
        RR′ is the covariance of the coefficients.
    wide
        For counts and presences, the fit that errors are taken from; see `_widened`.
    """

    problem: Problem
    space: Space
    parameters: Parameters
    converged: bool
    deviance: float
    coefficients: FloatArray
    root: FloatArray
    eta: FloatArray
    response: FloatArray
    noise: FloatArray
    wide: "Fit | None" = None

    @property
    def variances(self) -> FloatArray:
        """Of each effect, and last of the noise. One that is only kept above 0 for the solver's sake is 0."""
        problem, scales = self.problem, self.parameters.scales
        variances = scales * problem.sizes
        variances[variances <= 2 * NO_VARIANCE * problem.unit] = 0
        noise, given = self.parameters.noise, problem.given_noise
        at_floor = noise <= self.space.lower[-2] and not problem.only_variances
        return np.append(variances, given if given is not None else 0.0 if at_floor else noise)

    def regression(self, dense: bool, effects: Sequence[Effect] | None = None) -> Regression:
        """The fit again, on a solver that may have further points."""
        problem = self.problem
        solver = problem.solver(dense, effects, self.parameters.ranges)
        solver.prior(self.parameters.scales, self.parameters.ranges)
        noise = np.maximum(self.noise, problem.least_noise(isinstance(solver, DenseSolver)))
        ridge = 0.0 if problem.gaussian else WEAKEST_PRIOR
        return Regression(solver, problem.design[:, problem.columns.kept], self.response, noise, ridge)

    def predict(self, effects: Sequence[Effect], design: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean and variance of η, without offset, at the points of `effects` that follow the observed ones."""
        problem, n = self.problem, len(self.response)
        dense = problem.exact and n * len(design) <= _MOST_COVARIANCES
        regression = self.regression(dense, [effect.one_by_one(n) for effect in effects])
        mean, variance = regression.predict(design[:, problem.columns.kept], n + np.arange(len(design)))
        mean[~problem.columns.can_predict(design)] = np.nan
        variance = variance + self.parameters.noise if self.wide is None else self.wide.predict(effects, design)[1]
        return mean + problem.centre, variance

    def predict_sum(self, effects: Sequence[Effect], design: FloatArray, weights: FloatArray) -> tuple[float, float]:
        """The same for Σ weight·η over those points."""
        problem = self.problem
        regression = self.regression(problem.exact and len(design) <= _MOST_POINTS_SUMMED, effects)
        mean, variance = regression.predict_sum(design[:, problem.columns.kept], weights)
        return mean + problem.centre * weights.sum(), variance + self.parameters.noise * float(weights @ weights)


def fit_problem(problem: Problem) -> Fit:
    """Estimate what the settings leave open."""
    _check_enough_data(problem)
    large_and_dense = len(problem.values) > MODERATE and not all_sparse(problem.effects)
    with nullcontext() if large_and_dense else one_blas_thread():
        return _estimate(problem)


def _estimate(problem: Problem) -> Fit:
    likelihood, space = problem.likelihood(problem.exact), problem.space(problem.exact)
    if problem.only_variances:
        found = _variances_alone(problem, likelihood, space)
    elif space.free.any():
        found = _search(problem, likelihood)
    else:
        found = Found(space.lower, np.nan, True)
    fit = _fit_at(problem, likelihood, space, found)
    return fit if problem.gaussian else replace(fit, wide=_widened(fit, likelihood))


def _fit_at(problem: Problem, likelihood: Likelihood, space: Space, found: Found) -> Fit:
    parameters = Parameters.unpack(found.values)
    mode = likelihood.mode(parameters)
    coefficients = mode.regression.coefficients.copy()
    coefficients[0] += problem.centre
    estimates = mode.deviance, coefficients, mode.regression.root, mode.eta, mode.response, mode.noise
    return Fit(problem, space, parameters, found.converged and mode.settled, *estimates)


def _widened(fit: Fit, likelihood: Likelihood) -> Fit | None:
    """The fit with its estimated variances raised together by one standard error: a penalised deviance of 1.

    Counts, and presences most of all, say little of a variance, and Laplace's approximation puts it too low. Intervals
    that took the estimate for the truth would be too narrow.
    """
    space, values = fit.space, fit.parameters.pack()
    raised = space.penalised > 0
    if not raised.any():
        return None
    errors = _WIDENING_OF_PRESENCES if fit.problem.presences else 1.0
    growth = np.where(raised, values + _SEED_VARIANCE * space.units, 0.0)
    quick = likelihood if len(fit.eta) <= MODERATE else fit.problem.likelihood(dense=False)

    @cache
    def deviance(step: float) -> float:
        wider = values + step * growth
        return quick.mode(Parameters.unpack(wider), fit.eta).deviance + space.penalty(wider)[0]

    def beyond(step: float) -> float:
        return np.sqrt(max(deviance(step) - deviance(0.0), 0)) - errors  # The root makes it nearly straight.

    step = _MOST_WIDENING
    if beyond(step) > 0:
        step = optimize.brentq(beyond, 0.0, step, xtol=SINGLE)
    return _fit_at(fit.problem, likelihood, space, Found(values + step * growth, np.nan, True))


def _check_enough_data(problem: Problem) -> None:
    n, p, settings = len(problem.values), len(problem.columns.kept), problem.settings
    variances = sum(term.variance is None for term in settings.terms) + (problem.given_noise is None)
    if n - p < max(variances, 1):
        raise InputError(
            f"{counted(n, 'observed site')} of {problem.name} are too few for {counted(p, 'coefficient')} and "
            f"{counted(variances, 'variance')}. Use fewer covariates or processes."
        )
    response = problem.values - problem.offset
    if problem.gaussian and (np.ptp(response) == 0 or problem.unit <= NEGLIGIBLE * response.var()):
        raise InputError(
            f"Nothing is left to model in {problem.name}: it is constant, or the covariates give it exactly. "
            "Check that it is not among them."
        )


def _variances_alone(problem: Problem, likelihood: Likelihood, space: Space) -> Found:
    pairs = zip(problem.effects, problem.sizes, strict=True)
    parts = [effect.gram(np.inf, len(problem.values)) / size for effect, size in pairs]
    restricted = RestrictedLikelihood(problem.values - problem.offset, likelihood.design, parts)
    *variances, noise = restricted.maximise()
    scales = np.maximum(variances / problem.sizes, space.lower[: len(parts)])
    values = replace(Parameters.unpack(space.lower), scales=scales, noise=noise).pack()
    return Found(values, np.nan, True)


def _pilot(problem: Problem) -> list[FloatArray]:
    """The estimates from a run of the observations, as a start that saves half of the costly steps on all of them."""
    part = problem.subset((len(problem.values) - _PILOT) // 2 + np.arange(_PILOT), problem.name)
    try:
        _check_enough_data(part)
    except InputError:
        return []
    return [_search(part, part.likelihood(dense=False)).values]


def _search(problem: Problem, final: Likelihood) -> Found:
    """Search with the quicker solver, and let the dense one finish where that is affordable and would differ."""
    n = len(problem.values)
    quick = n > FEW and all_sparse(problem.effects)
    likelihood = problem.likelihood(dense=False) if quick and problem.exact else final
    space = problem.space(dense=not quick)
    starts = space.starts() if n <= 3 * _PILOT else _pilot(problem) or space.starts()
    found = maximise(likelihood, space, starts, len(starts) if n <= FEW else 2 if n <= _SOME else 1)
    if quick and problem.has_euclidean and n <= _SOME:
        return maximise(final, problem.space(dense=True), [found.values], 1)
    return found
