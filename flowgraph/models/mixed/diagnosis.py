"""What a user should know of a fit: warnings when it cannot be trusted, and notes on what is usual but not obvious."""

import numpy as np
import pandas as pd

from flowgraph.core.errors import counted, listed, warn
from flowgraph.core.types import BoolArray, FloatArray
from flowgraph.models.mixed.fit import Fit
from flowgraph.models.mixed.search import PLAUSIBLE_SPREAD
from flowgraph.models.mixed.terms import NOISE

# Past this many times the extent of the sites, a range causes no decay that the data could show.
_FAR = 100
# So many times the variance of the data can only be a level that all sites share.
_LARGE = 20
# The standard error of a standardised coefficient on the scale of a link, when only its prior keeps it finite.
_UNSETTLED = 100
# A variance of η above this puts nearly every probability at 0 or 1.
_SATURATED = 25


def divergence(fit: Fit) -> str:
    """Why the estimates run off to infinity or did not settle, if so."""
    problem, terms = fit.problem, fit.problem.settings.terms
    if not problem.gaussian:
        if np.sqrt(np.square(fit.root).sum(axis=1)).max() > _UNSETTLED:
            return (
                "a coefficient runs to infinity, as when the covariates set apart a group whose values are all 0, or "
                "all successes. Merge that level with another, or leave the covariate out"
            )
        free, design = fit.space.free, problem.design[:, problem.columns.kept]
        if (free[: len(terms)].any() or free[-2]) and np.var(fit.eta - design @ fit.coefficients) > _SATURATED:
            return (
                "a variance runs away in spite of its penalty, since the processes alone can reproduce the "
                "observations. Use fewer processes or give their variances, and check that any offset is a logarithm"
            )
    return "" if fit.converged else "the search for its parameters did not settle. Use fewer processes or covariates"


def warn_of_fit(fit: Fit) -> None:
    problem, names = fit.problem, [term.name for term in fit.problem.settings.terms]
    invisible, confounded = problem.traces
    if unseen := [repr(name) for name, hidden in zip(names, invisible, strict=True) if hidden]:
        warn(
            f"The variance of {listed(unseen)} is set to 0 for {problem.name}: it is the same at all the observed "
            "sites, or the covariates already hold it. Check that the sites lie on different edges with weights "
            "above 0."
        )
    if confounded:
        warn(
            f"At the sites of {problem.name}, {listed([*names, NOISE])} cannot all be told apart, so the split of "
            "their variances is arbitrary. Leave out a process that repeats another, or whose sites share nothing."
        )
    if why := divergence(fit):
        warn(f"The model of {problem.name} diverges, so distrust its numbers: {why}.")


def notes(fit: Fit) -> list[str]:
    """Which estimates lie on a bound, and what was approximated."""
    problem, space, values = fit.problem, fit.space, fit.parameters.pack()
    count, found = len(problem.effects), []
    low, high = space.free & (values <= space.lower), space.free & (values >= space.upper)
    for k, (term, variance) in enumerate(zip(problem.settings.terms, fit.variances, strict=False)):
        if term.variance is None and variance == 0:
            unknown = ", and its range means nothing" if term.range is None else ""
            found.append(f"The variance of {term.name} is on its bound of 0: it adds nothing{unknown}.")
        elif (
            term.range is None
            and values[count + k] > _FAR * space.units[count + k]
            and variance > _LARGE * problem.unit
        ):
            found.append(
                f"The variance and the range of {term.name} run together to their bound of infinity, as for Brownian "
                "motion: only their ratio is known, and the intercept is not. Predictions are not harmed."
            )
        elif high[k]:
            found.append(f"The variance of {term.name} is on its upper bound.")
        elif low[count + k]:
            found.append(f"The range of {term.name} is on its lower bound: it acts as noise.")
        elif term.range is None and values[count + k] > _FAR * space.units[count + k]:
            found.append(f"The range of {term.name} runs to its bound of infinity: it does not fade among these sites.")
    if space.free[-2] and values[-2] <= 2 * space.lower[-2]:
        found.append("The noise is on its bound of 0: the rest of the model explains the scatter.")
    if space.spread(values) > PLAUSIBLE_SPREAD:
        found.append(
            f"The variances add up to more than {PLAUSIBLE_SPREAD**2:g}, where a penalty bounds them: the likelihood "
            "alone would put them higher, perhaps at infinity."
        )
    if low[-1]:
        found.append("The dispersion is on its upper bound: the counts scatter no more than Poisson counts.")
    if problem.has_euclidean and not problem.exact:
        found.append("The Euclidean process is in its nearest-neighbour form, since there are so many observations.")
    if why := divergence(fit):
        found.append(f"The fit diverges: {why}.")
    return found


def warn_of_extrapolation(means: FloatArray, sites: pd.Index, observed: FloatArray, name: str, adds_up: bool) -> None:
    """Name the sites whose prediction lies outside the range of the observations by more than that range."""
    low, high = observed.min(), observed.max()
    if (far := _far_outside(means, observed)).any():
        extreme = means[np.nanargmax(np.abs(means - (low + high) / 2))]
        warn(
            f"Observations of {name} run from {low:.4g} to {high:.4g}, yet predictions reach {extreme:.4g}. They lie "
            f"far outside that range at {counted(far.sum(), 'site')}: {listed(sites[far])}. The model extends the "
            f"line of a covariate past its sampled values, {'and adds up the effects of tributaries, ' * adds_up}"
            "so distrust it there."
        )


def warn_of_mean(mean: float, observed: FloatArray, name: str) -> None:
    if _far_outside(np.array([mean]), observed).any():
        warn(
            f"Observations of {name} run from {observed.min():.4g} to {observed.max():.4g}, yet the predicted mean is "
            f"{mean:.4g}, so distrust it. It takes in sites of which the data say little: look for them in predict()."
        )


def _far_outside(means: FloatArray, observed: FloatArray) -> BoolArray:
    low, high = observed.min(), observed.max()
    return (means < 2 * low - high) | (means > 2 * high - low)
