"""The likelihood of η = offset + Xβ + effects + noise, and its slopes: exact for the Gaussian, else by Laplace."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.models.mixed.families import Counts
from flowgraph.models.mixed.solvers import Solver

_MOST_NEWTON_STEPS = 100
_MOST_HALVINGS = 30
# Newton's method squares its error, so a step this short in η leaves one of about 1e-10.
_LAST_STEP = 1e-5
_RELATIVE_STEP = 1e-4
WEAKEST_PRIOR = 1e-7
"""The precision of each standardised coefficient of a count model. It is too weak to move one that the data settle,
and keeps finite one that they would send to infinity."""
UNSEEN = 1e30
"""The noise of an observation that is held out."""


@dataclass(frozen=True, eq=False)
class Parameters:
    """A scale and a range for each effect, the variance of the noise, and the negative binomial's `excess`."""

    scales: FloatArray
    ranges: FloatArray
    noise: float
    excess: float

    @classmethod
    def unpack(cls, values: FloatArray) -> "Parameters":
        scales, ranges = np.split(values[:-2], 2)
        return cls(scales, ranges, float(values[-2]), float(values[-1]))

    def pack(self) -> FloatArray:
        return np.concatenate([self.scales, self.ranges, [self.noise, self.excess]])


class Regression:
    """Generalised least squares of `response` on `design`, with the solver's effects and this `noise`.

    Attributes
    ----------
    root
        A matrix R for which RR′ is the covariance of the coefficients.
    solved
        The solver's answer for the columns XR, and last for the residuals.
    """

    def __init__(
        self, solver: Solver, design: FloatArray, response: FloatArray, noise: FloatArray, ridge: float = 0.0
    ) -> None:
        self.solver, p = solver, design.shape[1]
        self.log_determinant = solver.factor(noise)
        solved, whitened = solver.solve(np.column_stack([design, response]))
        triangle = _triangle(whitened, np.sqrt(ridge) * np.eye(p, p + 1))
        self.root = linalg.solve_triangular(triangle[:p, :p], np.eye(p), check_finite=False)
        self.coefficients = self.root @ triangle[:p, p]
        self.squares = float(triangle[p, p] ** 2)
        self.log_information = float(2 * np.log(np.abs(triangle.diagonal()[:p])).sum())
        self.solved = solved @ np.block([[self.root, -self.coefficients[:, None]], [np.zeros(p), 1.0]])

    def predict(self, design: FloatArray, points: IntArray) -> tuple[FloatArray, FloatArray]:
        """The mean of Xβ + effects at the solver's `points`, and its variance, that of β included."""
        field, variance = self.solver.predict(self.solved, points)
        unmatched = design @ self.root - field[:, :-1]
        return design @ self.coefficients + field[:, -1], variance + np.square(unmatched).sum(axis=1)

    def predict_sum(self, design: FloatArray, weights: FloatArray) -> tuple[float, float]:
        """The same for Σ weight·(Xβ + effects), over the last of the solver's points."""
        observed = len(self.solved.weights)
        field, variance = self.solver.predict_sum(self.solved, np.append(np.zeros(observed), weights))
        unmatched = weights @ design @ self.root - field[:-1]
        return float(weights @ design @ self.coefficients + field[-1]), variance + float(unmatched @ unmatched)


def _triangle(tall: FloatArray, below: FloatArray) -> FloatArray:
    """R of the QR factorisation of the two stacked. Blocks that fit in the processor's cache make it much faster."""
    blocks = [np.asarray(np.linalg.qr(block, mode="r")) for block in np.array_split(tall, 1 + len(tall) // 8192)]
    return np.asarray(np.linalg.qr(np.vstack([*blocks, below]), mode="r"))


@dataclass(frozen=True, eq=False)
class Mode:
    """The most probable η less its offset, and the Gaussian `response` with this `noise` that stands for the data."""

    eta: FloatArray
    response: FloatArray
    noise: FloatArray
    regression: Regression
    deviance: float
    settled: bool = True


@dataclass(frozen=True, eq=False)
class Likelihood:
    """−2 log likelihood, of a Gaussian `response` that has its offset taken off, or else of `counts`."""

    solver: Solver
    design: FloatArray
    response: FloatArray | Counts
    offset: FloatArray
    restricted: bool

    def mode(self, parameters: Parameters, start: FloatArray | None = None, held: BoolArray | None = None) -> Mode:
        """The fit for these parameters, begun from the η `start`. Observations that are `held` are not seen."""
        n, p = self.design.shape
        seen = np.ones(n, dtype=bool) if held is None else ~held
        self.solver.prior(parameters.scales, parameters.ranges)
        if isinstance(self.response, Counts):
            mode = self._laplace(self.response, parameters, start, seen)
            if not mode.settled and start is not None:  # From far below a count, the first step overshoots for good.
                mode = self._laplace(self.response, parameters, None, seen)
        else:
            response, noise = np.where(seen, self.response, 0), np.where(seen, parameters.noise, UNSEEN)
            fit = Regression(self.solver, self.design, response, noise)
            mode = Mode(response, response, noise, fit, fit.log_determinant + fit.squares + n * np.log(2 * np.pi))
        if not self.restricted:
            return mode
        return replace(mode, deviance=mode.deviance + mode.regression.log_information - p * np.log(2 * np.pi))

    def _laplace(self, counts: Counts, parameters: Parameters, start: FloatArray | None, seen: BoolArray) -> Mode:
        """Newton's method for β and the effects together. Each step is a Gaussian fit to a working response."""

        def penalised(eta: FloatArray, weights: FloatArray, beta: FloatArray) -> float:
            # The effects and the noise are u = η − Xβ = K·weights, so u′K⁻¹u needs no inverse.
            density = counts.log_densities(eta + self.offset, parameters.excess)[seen].sum()
            return float(weights @ (eta - self.design @ beta) + WEAKEST_PRIOR * beta @ beta - 2 * density)

        eta = counts.start() - self.offset if start is None else start
        state: tuple[FloatArray, ...] = ()
        least = step = np.inf
        for _ in range(_MOST_NEWTON_STEPS):
            slope, weight, _ = counts.derivatives(eta + self.offset, parameters.excess)
            response = np.where(seen, eta + slope / weight, 0)
            noise = np.where(seen, parameters.noise + 1 / weight, UNSEEN)
            fit = Regression(self.solver, self.design, response, noise, WEAKEST_PRIOR)
            weights = fit.solved.weights[:, -1]
            fitted = self.design @ fit.coefficients + fit.solved.field[:, -1] + parameters.noise * weights
            proposed: tuple[FloatArray, ...] = (fitted, weights, fit.coefficients)
            value = penalised(*proposed)
            # The determinant belongs to the η that a step starts from, so one more follows the last short one.
            last, step = step, float(np.abs(fitted - eta)[seen].max())
            if settled := step < _LAST_STEP and (last < _LAST_STEP or step < _LAST_STEP**1.5):
                break
            for _ in range(_MOST_HALVINGS):
                if value <= least or step < _LAST_STEP**0.5:
                    break
                proposed = tuple((new + old) / 2 for new, old in zip(proposed, state, strict=True))
                value = penalised(*proposed)
            state, least, eta = proposed, value, proposed[0]
        deviance = value + fit.log_determinant + float(np.log(weight).sum())
        return Mode(eta, response, noise, fit, deviance, settled)

    def slopes(self, parameters: Parameters, mode: Mode, ranged: BoolArray) -> FloatArray:
        """The slope of the deviance in the logarithm of each parameter, packed. Only `ranged` ranges get one."""
        solved, p = mode.regression.solved, self.design.shape[1]
        # P = V⁻¹ − UU′ is the inverse that is left once β is estimated. REML has P wherever ML has V⁻¹.
        used = np.eye(p + 1)[:, 0 if self.restricted else p :]
        right = solved if self.restricted else solved @ used
        inverse = self.solver.inverse_diagonal() - np.square(right.weights[:, :-1]).sum(axis=1)
        left, by_excess = right, 0.0
        if isinstance(self.response, Counts):
            # The mode moves with the parameters, and with it the weights in the determinant.
            _, weight, change = self.response.derivatives(mode.eta + self.offset, parameters.excess)
            leverage = 1 - inverse / weight
            pull = (leverage * change / weight)[:, None]
            both = solved.beside(self.solver.solve(pull)[0])
            projected = np.concatenate([-(solved.weights[:, :p].T @ pull)[:, 0], [0, 1]])
            mix = np.vstack([used, np.zeros(used.shape[1])])
            mix[:, -1] -= projected
            left = both @ mix
            if parameters.excess:
                moves = pull[:, 0] - both.weights @ projected / weight
                by_excess = self._slope_in_excess(self.response, mode.eta, parameters.excess, leverage, moves)
        by_scale, by_range = self.solver.slopes(left, right, ranged)
        by_noise = parameters.noise * (inverse.sum() - left.weights[:, -1] @ right.weights[:, -1])
        return np.concatenate([by_scale, by_range, [by_noise, by_excess]])

    def _slope_in_excess(
        self, counts: Counts, eta: FloatArray, excess: float, leverage: FloatArray, moves: FloatArray
    ) -> float:
        def terms(value: float) -> float:
            slope, weight, _ = counts.derivatives(eta + self.offset, value)
            density = counts.log_densities(eta + self.offset, value).sum()
            return float(leverage @ np.log(weight) + moves @ slope - 2 * density)

        # Close to the Poisson, a step must be long to rise above the rounding of the density.
        step = min(0.5, _RELATIVE_STEP * (1 + 0.01 / excess))
        return (terms(excess * (1 + step)) - terms(excess * (1 - step))) / (2 * step)
