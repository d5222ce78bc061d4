"""The search for the most likely variances and ranges."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from flowgraph.core.types import BoolArray, FloatArray
from flowgraph.models.mixed.likelihood import Likelihood, Parameters

# A variance is searched as log(variance + this share of its unit). On a plain log scale, 0 is a plateau that is never
# reached or left.
_SHIFT = 1e-3
_MOST_ITERATIONS = 300
# The search ends when three iterations gain less deviance than this for each observation.
_LEAST_GAIN = 1e-7
PLAUSIBLE_SPREAD = 2.0
"""The standard deviation on the scale of a link up to which estimates go unpenalised. Two of it either way take a
probability from 2% to 98%, and multiply a rate by 3,000."""
# Each step of this size beyond it is as unlikely as one more standard deviation of a normal variable.
_SPREAD_STEP = 0.5


@dataclass(frozen=True, eq=False)
class Space:
    """The packed parameters: which are `free`, the `units` of each, and its bounds. Fixed ones have theirs equal.

    `penalised` is the variance that one of each parameter adds to the `spread`, or 0.
    """

    units: FloatArray
    lower: FloatArray
    upper: FloatArray
    penalised: FloatArray

    @property
    def free(self) -> BoolArray:
        return self.lower < self.upper

    @property
    def shifts(self) -> FloatArray:
        count = (len(self.units) - 2) // 2
        return np.repeat([_SHIFT, 0, _SHIFT], [count, count, 2]) * self.units

    def spread(self, values: FloatArray) -> float:
        """The standard deviation of the estimated effects and noise together, on the scale of a link."""
        counted = self.penalised > 0  # A range may be infinite.
        return float(np.sqrt(self.penalised[counted] @ values[counted]))

    def penalty(self, values: FloatArray) -> tuple[float, FloatArray]:
        """What an implausible `spread` adds to the deviance, and the slope of that in each parameter.

        Where presences or zeros lie in unbroken runs, a larger variance always fits them as well or better, so the
        likelihood alone gives it neither an estimate nor an error.
        """
        spread = max(self.spread(values), PLAUSIBLE_SPREAD)
        steps = (spread - PLAUSIBLE_SPREAD) / _SPREAD_STEP
        return steps**2, steps / (_SPREAD_STEP * spread) * self.penalised

    def position(self, values: FloatArray) -> FloatArray:
        return np.log((np.clip(values, self.lower, self.upper) + self.shifts)[self.free] / self.units[self.free])

    def values(self, position: FloatArray) -> FloatArray:
        """The inverse of `position`, which gives the bounds back exactly."""
        free, values = self.free, self.lower.copy()
        inside = np.exp(position) * self.units[free] - self.shifts[free]
        inside = np.where(position >= self.position(self.upper), self.upper[free], inside)
        values[free] = np.where(position <= self.position(self.lower), self.lower[free], inside)
        return np.clip(values, self.lower, self.upper)

    def starts(self) -> list[FloatArray]:
        """Equal variances with short, middling and long ranges; then each effect in turn as the main one."""
        count = (len(self.units) - 2) // 2
        shares = [(np.full(count, 0.8 / count), reach, 0.2) for reach in (0.03, 0.3, 3.0)]
        shares += [(0.02 + alone, 1.0, 0.05) for alone in np.eye(count)]
        starts = [self.units * np.r_[scales, np.full(count, reach), noise, 0.3] for scales, reach, noise in shares]
        return list(np.unique(np.clip(starts, self.lower, self.upper), axis=0))


@dataclass(frozen=True, eq=False)
class Found:
    """The packed parameters where a search ended, their penalised deviance, and whether it ended for want of gain."""

    values: FloatArray
    deviance: float
    converged: bool


def maximise(likelihood: Likelihood, space: Space, starts: list[FloatArray], tries: int) -> Found:
    """The likelihood can have several peaks, so climb from the `tries` best of the `starts`."""

    def deviance(start: FloatArray) -> float:
        return likelihood.mode(Parameters.unpack(start)).deviance + space.penalty(start)[0]

    if len(starts) > tries:
        starts = sorted(starts, key=deviance)[:tries]
    return min((_descend(likelihood, space, start) for start in starts), key=lambda found: round(found.deviance, 5))


def _descend(likelihood: Likelihood, space: Space, start: FloatArray) -> Found:
    n, free = len(likelihood.design), space.free
    ranged = np.split(free[:-2], 2)[1]
    # The first step of L-BFGS-B is the gradient itself, and the curvature of a deviance grows with the observations.
    size = 1 + n / 5
    eta, best, history = None, Found(start, np.inf, False), []

    def deviance(position: FloatArray) -> tuple[float, FloatArray]:
        nonlocal eta, best
        values = space.values(position)
        parameters = Parameters.unpack(values)
        try:
            mode = likelihood.mode(parameters, eta)
        except np.linalg.LinAlgError:  # A trial step went so far that rounding outweighs the noise. Send it back.
            return best.deviance / size + 1, np.zeros(len(position))
        penalty, by_penalty = space.penalty(values)
        if mode.deviance + penalty < best.deviance:
            eta, best = mode.eta, Found(values, mode.deviance + penalty, True)
        slopes = likelihood.slopes(parameters, mode, ranged)[free] * (1 + space.shifts[free] / values[free])
        slopes += by_penalty[free] * (values + space.shifts)[free]
        return (mode.deviance + penalty) / size, slopes / size

    def stop_when_flat(_: FloatArray) -> None:
        history.append(best.deviance)
        if len(history) > 3 and history[-4] - history[-1] < _LEAST_GAIN * n:
            raise StopIteration

    optimize.minimize(
        deviance,
        space.position(start),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(space.position(space.lower), space.position(space.upper)),
        callback=stop_when_flat,
        options={"ftol": 0, "gtol": 1e-6 / size, "maxiter": _MOST_ITERATIONS, "maxcor": 20, "maxls": 10},
    )
    return Found(best.values, best.deviance, best.converged and len(history) < _MOST_ITERATIONS)
