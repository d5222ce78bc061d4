"""How counts and presences scatter around a linear predictor η, and the checks that values suit their family."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from flowgraph.core.errors import InputError, counted, listed
from flowgraph.core.types import BoolArray, FloatArray

FAMILIES = ("gaussian", "poisson", "negative_binomial", "binomial")

# No count comes near exp(this), and a trial step beyond it must not overflow.
_LARGEST_LOG = 50.0
# The weight of an observation stays above this, so that its inverse can be a variance.
_LEAST_WEIGHT = 1e-14


@dataclass(frozen=True, eq=False)
class Counts:
    """Observations of a family other than the Gaussian.

    `excess` is the negative binomial's φ in Var y = μ + φμ², the inverse of its dispersion.
    """

    family: str
    values: FloatArray
    trials: FloatArray

    def start(self) -> FloatArray:
        """An η close to each observation."""
        if self.family == "binomial":
            return special.logit((self.values + 0.5) / (self.trials + 1))
        return np.log(self.values + 0.5)

    def log_densities(self, eta: FloatArray, excess: float) -> FloatArray:
        y, n = self.values, self.trials
        if self.family == "binomial":
            return y * eta - n * np.logaddexp(0, eta) - np.log1p(n) - special.betaln(y + 1, n - y + 1)
        mean = expected(self.family, eta)
        if self.family == "poisson":
            return y * np.minimum(eta, _LARGEST_LOG) - mean - special.gammaln(y + 1)
        size = 1 / excess
        ways = -special.betaln(y + 1, size) - np.log(y + size)
        return ways + y * (np.minimum(eta, _LARGEST_LOG) - np.log(size)) - (y + size) * np.log1p(excess * mean)

    def derivatives(self, eta: FloatArray, excess: float) -> tuple[FloatArray, FloatArray, FloatArray]:
        """In η: the slope of the log density, minus its curvature, which is the weight, and the slope of log weight."""
        y, mean = self.values, expected(self.family, eta)
        if self.family == "binomial":
            slope, weight, change = y - self.trials * mean, self.trials * rate_of_change(self.family, eta), 1 - 2 * mean
        else:
            spread = 1 + excess * mean
            slope, weight, change = (y - mean) / spread, (1 + excess * y) * mean / spread**2, 2 / spread - 1
        return slope, np.maximum(weight, _LEAST_WEIGHT), change


def expected(family: str, eta: FloatArray) -> FloatArray:
    """The inverse of the link: the value itself, a rate, or a probability."""
    if family == "gaussian":
        return eta
    return special.expit(eta) if family == "binomial" else np.exp(np.minimum(eta, _LARGEST_LOG))


def linked(family: str, mean: FloatArray) -> FloatArray:
    """The η of an expected value."""
    if family == "gaussian":
        return mean
    return special.logit(mean) if family == "binomial" else np.log(mean)


def rate_of_change(family: str, eta: FloatArray) -> FloatArray:
    """The slope of `expected`."""
    if family == "gaussian":
        return np.ones_like(eta)
    return special.expit(eta) * special.expit(-eta) if family == "binomial" else expected(family, eta)


def check_offset(family: str, offset: FloatArray, name: str) -> None:
    """Refuse an offset that cannot be a logarithm."""
    if family != "gaussian" and (largest := np.abs(offset).max()) > _LARGEST_LOG:
        raise InputError(
            f"The offset of {name} reaches {largest:g}, too much for the scale of the link. Give the logarithm of the "
            "effort, as in offset=np.log(area)."
        )


def check_values(family: str, values: pd.Series, trials: FloatArray | None, name: str) -> None:
    """Refuse the values that `family` cannot give."""

    def refuse(wrong: BoolArray, what: str, fix: str) -> None:
        if wrong.any():
            cases = [f"{label} ({value:g})" for label, value in values[wrong].iloc[:5].items()]
            more = f" and {wrong.sum() - 5:,} more" if wrong.sum() > 5 else ""
            raise InputError(
                f"The {family.replace('_', ' ')} family needs counts, but {name} has "
                f"{counted(wrong.sum(), 'value')} {what}: {listed(cases)}{more}. {fix}"
            )

    if family == "gaussian":
        return
    y = values.to_numpy()
    refuse(y < 0, "below 0", "A value such as -9999 often stands for missing data: leave it blank.")
    whole = "Give the number of successes, and the number of trials beside it."
    if family != "binomial":
        whole = "Give the raw counts. For a density, give the logarithm of the effort as offset=."
    refuse(y != np.round(y), "with a fraction", whole)
    if family == "binomial" and trials is None:
        refuse(y > 1, "above 1", "Give the number of trials of each row, or make the values 0 and 1.")
    elif family == "binomial" and trials is not None:
        refuse(y > trials, "above the number of trials", "Check that the two columns are not swapped.")
