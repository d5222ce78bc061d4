"""One response's fit in the user's terms: coefficients in their own units, and predictions on the response's scale."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from flowgraph.core.errors import InputError, counted, listed
from flowgraph.core.tolerances import TINY
from flowgraph.core.types import FloatArray, IntArray, Labels, Table
from flowgraph.models.mixed.cross_validation import leave_sites_out, refit_without
from flowgraph.models.mixed.families import expected, linked, rate_of_change
from flowgraph.models.mixed.fit import Fit
from flowgraph.models.mixed.fixed import FixedEffects
from flowgraph.models.mixed.observations import labelled
from flowgraph.models.mixed.terms import Member
from flowgraph.tables.align import numbers_with_gaps
from flowgraph.tables.labels import check_unique, match_labels

COLUMNS = ["mean", "se", "lower", "upper"]
_QUADRATURE_POINTS = 20


@dataclass(frozen=True, eq=False)
class Predictor:
    """`among` are the positions of this response's observations among those of all the responses."""

    fit: Fit
    fixed: FixedEffects
    members: Sequence[Member]
    among: IntArray

    @property
    def deviance(self) -> float:
        """−2 log likelihood. The restricted one depends on the units of the covariates, so it is put in theirs."""
        problem = self.fit.problem
        scaling = np.diag(self.fixed.unscaling(problem.columns.kept))
        return self.fit.deviance - 2 * float(np.log(scaling).sum()) * problem.settings.restricted

    @property
    def aic(self) -> float:
        coefficients = 0 if self.fit.problem.settings.restricted else len(self.fit.coefficients)
        return self.deviance + 2 * (int(self.fit.space.free.sum()) + coefficients)

    def coefficients(self) -> pd.DataFrame:
        unscale = self.fixed.unscaling(self.fit.problem.columns.kept)
        estimates = unscale.to_numpy() @ self.fit.coefficients
        roots = unscale.to_numpy() @ (self.fit.wide or self.fit).root
        table = _with_interval("gaussian", estimates, np.square(roots).sum(axis=1), self._freedom)
        return pd.DataFrame(table, unscale.index, ["estimate", *COLUMNS[1:]])

    def standard_values(self) -> FloatArray:
        """The observations on the scale of `predict`: for one trial, and at an offset of 0."""
        problem = self.fit.problem
        if problem.gaussian:
            return problem.values - problem.offset
        return problem.values / (problem.trials if self._family == "binomial" else np.exp(problem.offset))

    def predict(self, covariates: pd.DataFrame) -> FloatArray:
        """`COLUMNS` at every site, or NaN where the covariates cannot serve."""
        predicted, sites = np.full((len(covariates), 4), np.nan), np.flatnonzero(self.fixed.known(covariates))
        if len(sites):
            effects = [member.at(self.among, sites) for member in self.members]
            mean, variance = self.fit.predict(effects, self.fixed.at(covariates.iloc[sites]))
            predicted[sites] = _with_interval(self._family, mean, variance, self._freedom)
        return predicted

    def predict_mean(self, covariates: pd.DataFrame, sites: IntArray, weights: FloatArray) -> FloatArray:
        """`COLUMNS` for the weighted mean of these sites. Its error is that of its linear approximation in η."""
        table, family, problem = covariates.iloc[sites], self._family, self.fit.problem
        usable = self.fixed.known(table)
        design = self.fixed.at(table[usable]) if usable.all() else None
        if design is None or not (usable := problem.columns.can_predict(design)).all():
            raise InputError(
                f"The mean of {problem.name} takes in {counted((~usable).sum(), 'site')} whose covariates are missing, "
                f"or unlike any that were observed: {listed(table.index[~usable])}. Give them, or leave them out."
            )
        effects = [member.at(self.among, sites) for member in self.members]
        if problem.gaussian:
            mean, variance = self.fit.predict_sum(effects, design, weights)
            return _with_interval(family, np.array([mean]), np.array([variance]), self._freedom)[0]
        eta, variances = replace(self.fit, wide=None).predict(effects, design)
        nodes, masses = np.polynomial.hermite_e.hermegauss(_QUADRATURE_POINTS)
        means, slopes = np.zeros(len(eta)), np.zeros(len(eta))
        for node, mass in zip(nodes, masses / masses.sum(), strict=True):
            means += mass * expected(family, eta + node * np.sqrt(variances))
            slopes += mass * rate_of_change(family, eta + node * np.sqrt(variances))
        mean, variance = (
            float(weights @ means),
            (self.fit.wide or self.fit).predict_sum(effects, design, weights * slopes)[1],
        )
        centre = linked(family, np.array([mean]))
        spread = variance / np.maximum(rate_of_change(family, centre) ** 2, TINY)
        return _with_interval(family, centre, spread, self._freedom)[0]

    def leave_sites_out(self, sites: IntArray) -> tuple[FloatArray, str]:
        """`COLUMNS` for each observation, whose site has this number; and the method, in words."""
        same_site = np.diff(sites) == 0
        by_visit = any(np.diff(member.of_row[self.among])[same_site].any() for member in self.members)
        (mean, variance), method = leave_sites_out(self.fit, sites, by_visit)
        return self._as_observed(mean, variance, self._freedom), method

    def refit_without(self, folds: IntArray) -> FloatArray:
        (mean, variance), freedom = refit_without(self.fit, folds)
        return self._as_observed(mean, variance, freedom if self.fit.problem.gaussian else self._freedom)

    def _as_observed(self, mean: FloatArray, variance: FloatArray, freedom: int | IntArray) -> FloatArray:
        problem = self.fit.problem
        return _with_interval(self._family, mean + problem.offset, variance, freedom) * problem.trials[:, None]

    @property
    def _family(self) -> str:
        return self.fit.problem.settings.family

    @property
    def _freedom(self) -> int:
        return len(self.among) - len(self.fit.coefficients)


def _with_interval(family: str, eta: FloatArray, variance: FloatArray, freedom: int | IntArray) -> FloatArray:
    """`COLUMNS` from the mean and variance of η. With Student's t the interval is exact when there is only noise."""
    error = np.sqrt(variance)
    reach = stdtrit(freedom, 0.975) * error
    ends = expected(family, eta - reach), expected(family, eta + reach)
    return np.column_stack([expected(family, eta), error * rate_of_change(family, eta), *ends])


def weights_of_sites(sites: pd.Index, chosen: Labels | None, weights: Table | None) -> tuple[IntArray, FloatArray]:
    """The positions of the sites that an average is taken over, and their weights, which sum to 1."""
    if chosen is None and isinstance(weights, pd.Series):
        chosen = weights.index
    rows = np.arange(len(sites)) if chosen is None else _rows_of(sites, chosen)
    if not len(rows):
        raise InputError("A mean needs at least one site, and none is chosen.")
    if weights is None:
        return rows, np.full(len(rows), 1 / len(rows))
    table = labelled(weights, sites[rows], "the weights")
    if table.shape[1] != 1:
        raise InputError(f"Give one column of weights, not {table.shape[1]:,}.")
    values = np.append(numbers_with_gaps(table, "the weights")[:, 0], np.nan)[match_labels(sites[rows], table.index)]
    if (wrong := ~np.isfinite(values) | (values < 0)).any():
        raise InputError(
            f"The weights are missing or negative at {counted(wrong.sum(), 'site')}: {listed(sites[rows[wrong]])}. "
            "Give each a number of 0 or more."
        )
    if not values.any():
        raise InputError("The weights are all 0. Give some site a weight above 0.")
    return rows[values > 0], values[values > 0] / values.sum()


def _rows_of(sites: pd.Index, picked: Labels) -> IntArray:
    if isinstance(picked, pd.DataFrame):
        chosen = picked.index
    elif isinstance(picked, Iterable) and not isinstance(picked, str):
        chosen = pd.Index(list(picked), tupleize_cols=False)
        if isinstance(picked, pd.Series) and picked.dtype == bool:
            chosen = picked.index[picked]
    else:
        chosen = pd.Index([picked])
    check_unique(chosen, "the sites of the mean")
    rows = match_labels(chosen, sites)
    if len(unknown := chosen[rows < 0]):
        raise InputError(f"The model lacks {counted(len(unknown), 'site')}: {listed(unknown)}. It has {listed(sites)}.")
    return rows
