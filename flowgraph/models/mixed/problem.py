"""The model of one response on plain arrays: which solver serves it, and where its parameters may lie."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flowgraph.core.errors import counted
from flowgraph.core.memory import require_memory
from flowgraph.core.tolerances import RESIDUE, SINGLE
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.models.mixed.effects import Effect, SparseEffect, StraightEffect
from flowgraph.models.mixed.families import Counts
from flowgraph.models.mixed.likelihood import Likelihood
from flowgraph.models.mixed.reml import LEAST_NOISE
from flowgraph.models.mixed.search import Space
from flowgraph.models.mixed.solvers import DenseSolver, Solver, SparseSolver
from flowgraph.processes.straight import MOST_EXACT
from flowgraph.tables.least_squares import column_squares, project_out, span

FEW = 300
"""Up to this many observations the dense solver is quick, and the search can afford every start."""
MODERATE = 1_000
"""Up to this many, the dense solver is quick enough to be called many times."""
_PROBES = 4

# The bounds of the search, in the units of each parameter.
NO_VARIANCE, _MOST_VARIANCE, _MOST_LINK_VARIANCE = 1e-12, 1e6, 1e3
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
        affordable = len(self.values) <= MODERATE or not all_sparse(self.effects)
        return plain and affordable and all(term.relative for term in settings.terms)

    @property
    def exact(self) -> bool:
        """Whether its results come from the dense solver."""
        most = MOST_EXACT if self.has_euclidean else FEW
        return len(self.values) <= most or self.only_variances or not all_sparse(self.effects)

    def solver(self, dense: bool, effects: Sequence[Effect] | None = None, ranges: FloatArray | None = None) -> Solver:
        """A solver of the kind asked for, if the effects allow. They may have points beyond the observed ones."""
        n, effects = len(self.values), self.effects if effects is None else effects
        if not dense and all_sparse(effects):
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
            return NO_VARIANCE
        if len(self.effects) > 1 and not dense:
            return _LEAST_SPARSE_NOISE * self.unit
        return (RESIDUE if dense and self.settings.noise is not None else LEAST_NOISE) * self.unit

    def space(self, dense: bool) -> Space:
        settings, unit = self.settings, self.unit
        most = _MOST_VARIANCE if self.gaussian else _MOST_LINK_VARIANCE

        def bounds(given: float | None, unit: float, least: float, most: float) -> tuple[float, float, float]:
            return (unit, least, most) if given is None else (unit, max(given, least), max(given, least))

        rows = [
            bounds(0.0 if invisible else term.variance, unit / size, NO_VARIANCE * unit / size, most * unit / size)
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


def all_sparse(effects: Sequence[Effect]) -> bool:
    return all(isinstance(effect, SparseEffect) for effect in effects)
