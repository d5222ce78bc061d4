"""The model of one response on plain arrays: which solver serves it, its fit, and its predictions of η."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy import optimize

from flowgraph.core.errors import InputError, counted
from flowgraph.core.memory import require_memory
from flowgraph.core.tolerances import NEGLIGIBLE, RESIDUE, SINGLE
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.core.workers import one_blas_thread
from flowgraph.models.mixed.effects import Effect, SparseEffect, StraightEffect
from flowgraph.models.mixed.families import Counts
from flowgraph.models.mixed.likelihood import WEAKEST_PRIOR, Likelihood, Parameters, Regression
from flowgraph.models.mixed.reml import LEAST_NOISE, RestrictedLikelihood
from flowgraph.models.mixed.search import Found, Space, maximise
from flowgraph.models.mixed.solvers import DenseSolver, Solver, SparseSolver
from flowgraph.processes.straight import MOST_EXACT
from flowgraph.tables.least_squares import column_squares, project_out, span

FEW = 300
"""Up to this many observations the dense solver is quick, and the search can afford every start."""
# Up to this many, the search can afford a second start, and to end on the exact Euclidean process.
_SOME = 600
MODERATE = 1_000
"""Up to this many, the dense solver is quick enough to be called many times."""
# Predictions leave the dense solver, if they can, when they would take more covariances than this.
_MOST_COVARIANCES = 50_000_000
_MOST_POINTS_SUMMED = 20_000
_PROBES = 4
_PILOT = 20_000
# A variance that is widened grows in step with itself plus this, so that one of 0 grows too; and at most this often.
_SEED_VARIANCE, _MOST_WIDENING = 0.05, 30.0
# In standard errors. With 1, as for counts, the 95% intervals of simulated presences held 91%.
_WIDENING_OF_PRESENCES = 1.5

# The bounds of the search, in the units of each parameter.
_NO_VARIANCE, _MOST_VARIANCE, _MOST_LINK_VARIANCE = 1e-12, 1e6, 1e3
_SHORTEST_RANGE, _LONGEST_RANGE = 1e-6, 1e6
_LEAST_EXCESS, _MOST_EXCESS = 1e-6, 1e3
# With several effects, the sparse solver's leave-one-out variances are wrong by rounding / noise².
_LEAST_SPARSE_NOISE = 1e-6


@dataclass(frozen=True)
class Term:
    """What is known of a random effect beforehand. None is to be estimated.

    The variance of a `relative` one is its mean over the observations, since its own scale means nothing.
    """

    name: str
    variance: float | None = None
    range: float | None = np.inf
    decays: bool = False
    relative: bool = False


@dataclass(frozen=True)
class Settings:
    """What all the responses of a model share."""

    terms: tuple[Term, ...]
    family: str
    restricted: bool
    noise: float | None
    dispersion: float | None


class Columns:
    """The columns of a design that do not repeat earlier ones, which are `kept`."""

    def __init__(self, design: FloatArray) -> None:
        lengths = np.sqrt(column_squares(design))
        self.basis, self.kept = span(design / np.where(lengths > 0, lengths, 1))
        self._aliases = np.linalg.lstsq(design[:, self.kept], design)[0]

    def can_predict(self, design: FloatArray) -> BoolArray:
        """Whether each row keeps the relations that held among the observed columns, so that x′β has one value."""
        gaps = np.abs(design[:, self.kept] @ self._aliases - design).max(axis=1)
        return gaps <= SINGLE * np.abs(design).max(axis=1)


@dataclass(frozen=True, eq=False)
class Problem:
    """One response's observations, and the effects at them. The design's first column is the intercept."""

    name: str
    settings: Settings
    effects: Sequence[Effect]
    design: FloatArray
    values: FloatArray
    trials: FloatArray
    offset: FloatArray

    def subset(self, rows: IntArray, name: str) -> "Problem":
        effects = [effect.at(rows, len(rows)) for effect in self.effects]
        arrays = (array[rows] for array in (self.design, self.values, self.trials, self.offset))
        return Problem(name, self.settings, effects, *arrays)

    @cached_property
    def columns(self) -> Columns:
        return Columns(self.design)

    @property
    def gaussian(self) -> bool:
        return self.settings.family == "gaussian"

    @cached_property
    def centre(self) -> float:
        """Taken off a Gaussian response, so that a large mean costs no digits."""
        return float(np.mean(self.values - self.offset)) if self.gaussian else 0.0

    @property
    def has_euclidean(self) -> bool:
        return any(isinstance(effect, StraightEffect) for effect in self.effects)

    @property
    def only_variances(self) -> bool:
        """Whether it is Gaussian REML of graphs and bases alone, on few enough sites for `RestrictedLikelihood`."""
        settings = self.settings
        plain = self.gaussian and settings.restricted and settings.noise is None
        affordable = len(self.values) <= MODERATE or not _all_sparse(self.effects)
        return plain and affordable and all(term.relative for term in settings.terms)

    @property
    def exact(self) -> bool:
        """Whether its results come from the dense solver."""
        most = MOST_EXACT if self.has_euclidean else FEW
        return len(self.values) <= most or self.only_variances or not _all_sparse(self.effects)

    def solver(self, dense: bool, effects: Sequence[Effect] | None = None, ranges: FloatArray | None = None) -> Solver:
        """A solver of the kind asked for, if the effects allow. They may have points beyond the observed ones."""
        n, effects = len(self.values), self.effects if effects is None else effects
        if not dense and _all_sparse(effects):
            return SparseSolver([effect for effect in effects if isinstance(effect, SparseEffect)], n, ranges)
        require_memory(
            8 * n**2 * (6 + len(effects) * (6 if self.only_variances else 1)),
            f"A mixed model of {counted(n, 'observed site')}",
            "Fit each basin by itself, or thin the sites. Tail-up and tail-down processes have no such limit.",
        )
        return DenseSolver(effects, n)

    def likelihood(self, dense: bool) -> Likelihood:
        response: FloatArray | Counts = self.values - self.offset - self.centre
        if not self.gaussian:
            response = Counts(self.settings.family, self.values, self.trials)
        design = self.design[:, self.columns.kept]
        return Likelihood(self.solver(dense), design, response, self.offset, self.settings.restricted)

    @cached_property
    def unit(self) -> float:
        """The size of a variance: what the covariates leave of a Gaussian response, and 1 on the scale of a link."""
        if not self.gaussian:
            return 1.0
        basis, response = self.columns.basis, self.values - self.offset - self.centre
        return float(np.square(response - basis @ (basis.T @ response)).sum() / (len(basis) - basis.shape[1]))

    @cached_property
    def sizes(self) -> FloatArray:
        """The variance that each effect is said to have at a scale of 1."""
        pairs = zip(self.effects, self.settings.terms, strict=True)
        return np.array([(effect.diagonal(np.inf).mean() if term.relative else 1.0) or 1.0 for effect, term in pairs])

    @cached_property
    def traces(self) -> tuple[BoolArray, bool]:
        """Which effects the covariates hold in full; and whether different variances give the very same covariance.

        Each effect of open variance and known range is tried on a few random contrasts, which takes linear time.
        """
        basis, terms = self.columns.basis, self.settings.terms
        invisible, images = np.zeros(len(terms), dtype=bool), []
        tried = [k for k, term in enumerate(terms) if term.variance is None and not term.decays]
        if not tried:
            return invisible, False
        probes = project_out(basis, np.random.default_rng(0).standard_normal((len(basis), _PROBES)))
        for k in tried:
            image = project_out(basis, self.effects[k].times(np.inf, probes))
            invisible[k] = np.vdot(probes, image) <= RESIDUE * self.sizes[k] * np.vdot(probes, probes)
            images += [] if invisible[k] else [image.ravel()]
        images += [probes.ravel()] if self.given_noise is None else []
        if len(images) < 2:
            return invisible, False
        spread = np.linalg.svd([image / np.linalg.norm(image) for image in images], compute_uv=False)
        return invisible, bool(spread[-1] < SINGLE * spread[0])

    def least_noise(self, dense: bool) -> float:
        """The noise keeps this variance at least, so that V can always be inverted."""
        if not self.gaussian:
            return _NO_VARIANCE
        if len(self.effects) > 1 and not dense:
            return _LEAST_SPARSE_NOISE * self.unit
        return (RESIDUE if dense and self.settings.noise is not None else LEAST_NOISE) * self.unit

    def space(self, dense: bool) -> Space:
        settings, unit = self.settings, self.unit
        most = _MOST_VARIANCE if self.gaussian else _MOST_LINK_VARIANCE

        def bounds(given: float | None, unit: float, least: float, most: float) -> tuple[float, float, float]:
            return (unit, least, most) if given is None else (unit, max(given, least), max(given, least))

        rows = [
            bounds(0.0 if invisible else term.variance, unit / size, _NO_VARIANCE * unit / size, most * unit / size)
            for term, size, invisible in zip(settings.terms, self.sizes, self.traces[0], strict=True)
        ]
        for term, effect in zip(settings.terms, self.effects, strict=True):
            if term.range is None and isinstance(effect, SparseEffect):
                rows.append((effect.extent, _SHORTEST_RANGE * effect.extent, _LONGEST_RANGE * effect.extent))
            else:
                rows.append(bounds(term.range, 1.0, 0.0, np.inf))
        rows.append(bounds(self.given_noise, unit, self.least_noise(dense), most * unit))
        if settings.family == "negative_binomial":
            rows.append(bounds(settings.dispersion and 1 / settings.dispersion, 1.0, _LEAST_EXCESS, _MOST_EXCESS))
        else:
            rows.append((1.0, 0.0, 0.0))
        units, lower, upper = np.transpose(rows)
        sizes = np.concatenate([self.sizes, np.zeros(len(self.sizes)), [1.0, 0.0]])
        return Space(units, lower, upper, np.where((lower < upper) & (not self.gaussian), sizes, 0.0))

    @property
    def given_noise(self) -> float | None:
        """Noise cannot be told from the scatter of a 0 or 1, nor from a negative binomial's, so there it is 0."""
        hidden = self.settings.family == "negative_binomial" or self.presences
        return 0.0 if self.settings.noise is None and hidden else self.settings.noise

    @property
    def presences(self) -> bool:
        return self.settings.family == "binomial" and bool(self.trials.max() == 1)


def _all_sparse(effects: Sequence[Effect]) -> bool:
    return all(isinstance(effect, SparseEffect) for effect in effects)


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
        variances[variances <= 2 * _NO_VARIANCE * problem.unit] = 0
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
    large_and_dense = len(problem.values) > MODERATE and not _all_sparse(problem.effects)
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
    quick = n > FEW and _all_sparse(problem.effects)
    likelihood = problem.likelihood(dense=False) if quick and problem.exact else final
    space = problem.space(dense=not quick)
    starts = space.starts() if n <= 3 * _PILOT else _pilot(problem) or space.starts()
    found = maximise(likelihood, space, starts, len(starts) if n <= FEW else 2 if n <= _SOME else 1)
    if quick and problem.has_euclidean and n <= _SOME:
        return maximise(final, problem.space(dense=True), [found.values], 1)
    return found
