"""Binomial and Poisson regression through statsmodels, with the data checked and the failures named."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse, special

from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.tolerances import AGREEMENT
from flowgraph.core.types import BoolArray, FloatArray, Table
from flowgraph.tables.align import align, numeric_values

if TYPE_CHECKING:
    from statsmodels.genmod.generalized_linear_model import GLMResults

# A site whose fitted variance is below this may be one whose fit runs off to a limit, and is looked into.
_SUSPECT_VARIANCE = 1e-5
# Overdispersion is worth a warning when it is both beyond chance and large enough to change a conclusion.
_DISPERSION, _DISPERSION_P = 1.5, 0.001


@dataclass(frozen=True, eq=False)
class Fit:
    """A statsmodels `result`, its Pearson `residuals`, the roots of its working weights, and its `separated` sites."""

    result: "GLMResults"
    residuals: FloatArray
    root_weights: FloatArray
    separated: BoolArray


@dataclass(frozen=True, eq=False)
class Counts:
    """A response that is a count at each site: out of `trials` if it is binomial, and Poisson if those are None."""

    observed: pd.Series
    trials: FloatArray | None
    offset: FloatArray | None
    exposure: FloatArray | None

    @classmethod
    def read(
        cls, observed: pd.Series, family: str, trials: Table | None, offset: Table | None, exposure: Table | None
    ) -> "Counts":
        """Check the response and the arguments that go with it."""
        sites = observed.index
        whole = observed.round()
        _refuse_at(
            sites[(whole < 0) | (np.abs(observed - whole) > AGREEMENT)],
            f'family="{family}" needs counts, but the response is negative or no whole number',
            "Give the counts themselves, with trials= for a proportion and exposure= for a density, or use "
            'family="gaussian" for transformed data.',
        )
        efforts = attempts = None
        if exposure is not None:
            efforts = _per_site(exposure, sites, "exposure")
            _refuse_at(sites[efforts <= 0], "exposure is 0 or less", "Give the effort itself, not its logarithm.")
        if family == "binomial":
            attempts = _per_site(1 if trials is None else trials, sites, "trials")
            _refuse_at(
                sites[(attempts < 1) | (attempts != attempts.round())],
                "trials is no whole number of at least 1",
                "Give the number of attempts at each site, and leave out sites with none.",
            )
            _refuse_at(
                sites[whole > attempts],
                "The response exceeds the number of trials (1 unless trials= is given)",
                'Give presences, as in counts > 0; or the trials of each site; or use family="poisson".',
            )
        return cls(whole, attempts, None if offset is None else _per_site(offset, sites, "offset"), efforts)

    def fit(self, design: FloatArray | pd.DataFrame) -> Fit:
        """Fit the columns of `design`, which include the constant. The caller must look for failure."""
        from statsmodels.genmod import families
        from statsmodels.genmod.generalized_linear_model import GLM

        response, family = self.observed, families.Poisson() if self.trials is None else families.Binomial()
        if self.trials is not None and (self.trials > 1).any():
            response = pd.DataFrame({"successes": response, "failures": self.trials - response})
        if isinstance(design, np.ndarray):
            response = response.to_numpy()
        # What statsmodels would warn of, separation and overflow, is found below and told in the user's terms.
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            result = GLM(response, design, family, self.offset, self.exposure, hasconst=True).fit()
            means = np.asarray(result.mu)
        sizes = 1.0 if self.trials is None else self.trials
        variances = np.maximum(sizes * means * (1.0 if self.trials is None else 1 - means), np.finfo(float).eps)
        suspect = variances.min() < _SUSPECT_VARIANCE or not result.converged
        separated = self._separated(np.asarray(design)) if suspect else np.zeros(len(means), dtype=bool)
        residuals = (self.observed.to_numpy() - sizes * means) / np.sqrt(variances)
        return Fit(result, np.where(separated, 0.0, residuals), np.sqrt(variances), separated)

    def _separated(self, design: FloatArray) -> BoolArray:
        """The sites at a bound of the response whose fit some coefficients push to it without moving another's.

        Tiny fitted values alone prove nothing, since a steep gradient gives them too. A linear programme finds the
        coefficients β that maximise Σs, with 0 ≤ s ≤ 1 and s ≤ ±x′β at the bounds, and x′β = 0 elsewhere.
        """
        from scipy.optimize import linprog

        observed = self.observed.to_numpy()
        sides = np.where(observed == 0, -1.0, observed == self.trials)
        bound, width = sides != 0, design.shape[1]
        n_bound = int(bound.sum())
        columns = np.linalg.qr(design)[0] * np.sqrt(len(design))
        solution = linprog(
            np.append(np.zeros(width), -np.ones(n_bound)),
            A_ub=sparse.hstack([sparse.csr_array(-sides[bound, None] * columns[bound]), sparse.eye_array(n_bound)]),
            b_ub=np.zeros(n_bound),
            A_eq=sparse.hstack([sparse.csr_array(columns[~bound]), sparse.csr_array((len(sides) - n_bound, n_bound))]),
            b_eq=np.zeros(len(sides) - n_bound),
            bounds=[(None, None)] * width + [(0, 1)] * n_bound,
        )
        if solution.success:  # It fails when the coefficients grow past all bounds, which is separation too.
            bound[bound] = solution.x[width:] > 0.5
        return bound

    def warn_of_overdispersion(self, fit: Fit) -> None:
        """Say so if the counts vary more than the family allows. Presences cannot."""
        if self.trials is not None and (self.trials == 1).all():
            return
        chi2, df = fit.residuals @ fit.residuals, fit.result.df_resid
        if chi2 > _DISPERSION * df and special.chdtrc(df, chi2) < _DISPERSION_P:
            warn(
                f"The counts vary {chi2 / df:,.1f} times as much as the family allows, so the standard errors and "
                f"p-values of the coefficients are too small. result.model.fit(scale={chi2 / df:.2f}) corrects them."
            )


def _per_site(values: Table, sites: pd.Index, name: str) -> FloatArray:
    """One number for each site, from one for all or from a column."""
    table = align(
        np.full(len(sites), values) if isinstance(values, int | float | np.number) else values,
        sites,
        name,
        "the response",
    )
    if table.shape[1] != 1:
        raise InputError(f"{name} must be a number, or one column with a number for each site, not {table.shape[1]:,}.")
    return numeric_values(table, name)[:, 0]


def _refuse_at(sites: pd.Index, fault: str, fix: str) -> None:
    if len(sites):
        raise InputError(f"{fault} at {counted(len(sites), 'site')}: {listed(sites)}. {fix}")
