"""Regression with eigenvectors added until the residuals are not autocorrelated (Griffith and Peres-Neto 2006)."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.result import Result, Summary, detached
from flowgraph.core.tolerances import ALIASED
from flowgraph.core.types import FloatArray, PermutationsLike, Predictors, Seed, Table
from flowgraph.eigen.basis import Basis
from flowgraph.models.regression.design import Condition, read_regressions, require_residual_df
from flowgraph.models.regression.glm import Counts, Fit
from flowgraph.models.regression.response import Response
from flowgraph.models.selection.candidate_sets import Candidates, Settings, searched_part
from flowgraph.models.selection.entry_order import Search
from flowgraph.models.selection.strategies import Outcome, Task, minimal_moran, nearest_zero
from flowgraph.spatial.moran import morans_i
from flowgraph.spatial.weights import SpatialWeights
from flowgraph.tables.least_squares import span

if TYPE_CHECKING:
    from statsmodels.base.wrapper import ResultsWrapper

_FAMILY_OPTIONS = {"gaussian": (), "binomial": ("trials", "offset"), "poisson": ("exposure", "offset")}
_BADLY_SCALED = (
    "The covariates differ so much in size, or lie so far from 0, that their coefficients cannot be computed in these "
    "units. Centre and scale them, with fg.standardize."
)


@dataclass(frozen=True, eq=False, repr=False)
class SpatialFilter(Result):
    """The eigenvectors that `spatial_filter` added to a regression. It serves as the predictors of another model."""

    _vectors: pd.DataFrame
    _outcome: Outcome
    _seed: int | None

    @property
    def selected(self) -> list[str]:
        """The names of the vectors, in their order of entry."""
        return self._vectors.columns.tolist()

    @property
    def vectors(self) -> pd.DataFrame:
        """Their values at the sites."""
        return detached(self._vectors)

    @property
    def steps(self) -> pd.DataFrame:
        """The residuals' `morans_i` and its `p`: in the row "start" without any vector, then after each entered."""
        rows = [(self._outcome.morans_i, self._outcome.p), *self._outcome.steps]
        return pd.DataFrame(rows, ["start", *self.selected], ["morans_i", "p"])

    @property
    def stopped_by(self) -> str:
        """The rule that ended the search: "moran", or else "candidates", "degrees_of_freedom" or "perfect_fit"."""
        return self._outcome.stopped_by

    @property
    def seed(self) -> int | None:
        """The seed that was used; None for parametric tests or a matrix of orders."""
        return self._seed

    def _summary(self) -> Summary:
        facts: dict[str, object] = {"stopped by": self.stopped_by}
        title = f"Spatial filter of {counted(len(self.selected), 'vector')}"
        return title, facts if self._seed is None else {**facts, "seed": self._seed}, self.steps


def spatial_filter(
    response: Table,
    covariates: Predictors | None,
    basis: Basis,
    *,
    family: str = "gaussian",
    trials: Table | None = None,
    exposure: Table | None = None,
    offset: Table | None = None,
    autocorrelation: str = "positive",
    weights: SpatialWeights | None = None,
    alpha: float = 0.05,
    permutations: PermutationsLike = 999,
    seed: Seed = None,
    n_jobs: int | None = None,
) -> "ResultsWrapper":
    """Regress one response on covariates, and add eigenvectors until the residuals are no longer autocorrelated.

    Each step adds the vector that brings the residuals' Moran's I nearest zero. For counts those are Pearson
    residuals, and the vectors are ranked by one step of the fit, which is then run to its end for the best.

    Parameters
    ----------
    response : Series, one-column DataFrame or array
        A number for each site; counts or presences unless the family is "gaussian".
    covariates : table or None
        In every model, with an intercept. Text columns are factors.
    basis : Basis
        The candidates.
    family : {"gaussian", "binomial", "poisson"}
        Least squares, logistic regression, or regression with a log link.
    trials : int, Series or array, optional
        For "binomial": the number out of which the response counts successes. By default 1.
    exposure : float, Series or array, optional
        For "poisson": the area, time or effort to which the expected count is proportional.
    offset : float, Series or array, optional
        For "binomial" and "poisson": added to the linear predictor.
    autocorrelation : {"positive", "negative", "all"}
        The side of the basis to search, and the direction of the test.
    weights : SpatialWeights, optional
        On which Moran's I is measured; by default those of the basis.
    alpha : float
        Vectors are added while p ≤ alpha.
    permutations, seed, n_jobs
        As in `moran`.

    Returns
    -------
    statsmodels result
        Of `OLS` or `GLM`, with the parameters "Intercept", the covariates and the vectors. Its attribute
        `spatial_filter` has the `selected` names, their `vectors`, the `steps`, `stopped_by` and the `seed`.

    References
    ----------
    Griffith and Peres-Neto (2006). Spatial modeling in ecology: the flexibility of eigenfunction spatial analyses.
    Ecology 87: 2603-2613.

    Examples
    --------
    >>> import flowgraph as fg
    >>> mites = fg.datasets.mites()
    >>> species = fg.detrend(fg.hellinger(mites.species), mites.sites)["LRUG"]
    >>> fg.spatial_filter(species, None, fg.dbmem(mites.sites), seed=1).params.index.tolist()
    ['Intercept', 'MEM1', 'MEM6', 'MEM2']
    """
    _check_options(family, trials=trials, exposure=exposure, offset=offset)
    check_choice("autocorrelation", autocorrelation, ("positive", "negative", "all"))
    if not isinstance(basis, Basis):
        raise InputError(
            f"spatial_filter takes the response, the covariates (or None) and then a Basis, not a "
            f"{type(basis).__name__}. Make one with graph.aem() or fg.mem(weights)."
        )
    tables = [("the covariates", covariates), searched_part(basis, autocorrelation, "the basis")]
    plain, model = read_regressions(response, tables)
    observed = _one_column(model.response)
    counts = None if family == "gaussian" else Counts.read(observed, family, trials, offset, exposure)
    require_residual_df(plain.basis, 0, "The covariates", "Use fewer.")
    plain.warn_of_aliases()
    # The covariates in their own units, for the coefficients; the search sees them as its condition.
    fixed = pd.DataFrame(
        np.column_stack([np.ones(len(observed)), plain.design.matrix[:, plain.kept]]),
        observed.index,
        ["Intercept", *map(str, plain.design.names[plain.kept])],
    )
    model = replace(model, condition=Condition(plain.design, plain.basis, plain.kept))
    settings = Settings.prepare(model.response, alpha, permutations, None, seed, n_jobs)
    pool = Candidates.of(model, basis, autocorrelation, weights)
    if not pool.sides:
        raise InputError(f"The basis has no vectors to search with autocorrelation={autocorrelation!r}: {basis!r}")
    (task,) = pool.tasks("mir", settings)

    if counts is None and model.response.is_explained_by(model.given):
        raise InputError("The covariates explain all of the response. Leave out any that holds the response itself.")
    outcome = minimal_moran(task) if counts is None else _filter_counts(task, counts, fixed)
    vectors = model.design.table.take(outcome.terms, axis=1)
    result = _fit_in_own_units(observed, pd.concat([fixed, vectors], axis=1), counts)
    result.spatial_filter = SpatialFilter(vectors, outcome, settings.tester.seed)
    if outcome.stopped_by not in ("moran", "perfect_fit"):
        last = result.spatial_filter.steps.iloc[-1]
        warn(
            f"After {counted(len(outcome.terms), 'vector')} no more can enter, and the residuals are still "
            f"autocorrelated (I = {last['morans_i']:.3g}, p = {last['p']:.3g}), so the coefficients' p-values may be "
            "too small. Try a basis with more vectors, or other covariates."
        )
    return result


def _check_options(family: str, **options: Table | None) -> None:
    check_choice("family", family, list(_FAMILY_OPTIONS))
    for name, value in options.items():
        if value is not None and name not in _FAMILY_OPTIONS[family]:
            served = " or ".join(f'"{other}"' for other, own in _FAMILY_OPTIONS.items() if name in own)
            raise InputError(f'{name}= serves family={served}, and "{family}" would ignore it.')


def _one_column(response: Response) -> pd.Series:
    if len(response.columns) > 1:
        raise InputError(
            f"spatial_filter fits one response, and this one has {len(response.columns):,} columns: "
            f"{listed(response.columns)}. Give one at a time, or use fg.select for a community. For successes and "
            "failures, give the successes and trials=."
        )
    values, name = response.profiles[:, 0].copy(), response.columns[0]
    return pd.Series(values, response.sites, name=name if isinstance(name, str) else "response")


def _filter_counts(task: Task, counts: Counts, fixed: pd.DataFrame) -> Outcome:
    """`minimal_moran` for a generalised linear model, which near its fit is least squares on weighted columns."""
    links = task.links
    assert links is not None
    covariates = np.column_stack([np.full(len(fixed), len(fixed) ** -0.5), task.given])
    first = fit = counts.fit(model := covariates)
    _check_first_fit(first, fixed)
    # Pearson residuals are orthogonal to the weighted covariates, so it is those that the test fits again.
    _, p = task.test_moran(fit.residuals[:, None], _weighted(covariates, fit))
    outcome = Outcome(p=p, morans_i=morans_i(fit.residuals[:, None], links)[0], stopped_by="moran")
    waiting, failed = np.ones(len(task.term_of), dtype=bool), 0
    while p <= task.alpha:
        candidates, given = _weighted(task.columns[:, waiting], fit), span(_weighted(model, fit))[0]
        search = Search(fit.residuals[:, None], candidates, task.term_of[waiting], given, len(given) - 1)
        if not (offers := search.offers()):
            outcome.stopped_by = search.why_no_more
            break
        term = int(offers.terms[nearest_zero(search.residuals, offers, links)])
        waiting[term] = False
        trial = counts.fit(larger := np.column_stack([model, task.columns[:, term]]))
        if not trial.result.converged or (trial.separated > first.separated).any():
            failed += 1
            continue
        fit, model = trial, larger
        _, p = task.test_moran(fit.residuals[:, None], _weighted(covariates, fit))
        outcome.add(term, morans_i(fit.residuals[:, None], links)[0], p)
    if failed:
        warn(
            f"Passed over {counted(failed, 'vector')} with which the fit does not converge, or predicts some sites "
            "perfectly (separation). The data hold little information on each vector; check the coefficients."
        )
    return outcome


def _weighted(columns: FloatArray, fit: Fit) -> FloatArray:
    weighted = columns * fit.root_weights[:, None]
    return weighted / np.linalg.norm(weighted, axis=0)


def _check_first_fit(fit: Fit, fixed: pd.DataFrame) -> None:
    """Name what is wrong with the model of the covariates alone."""
    covariates = fixed.iloc[:, 1:]
    if fit.separated.all():
        raise InputError(
            f"The covariates ({listed(covariates.columns) or 'none'}) predict the response perfectly at every site "
            "(perfect separation), so their coefficients are infinite and no residuals are left. Use fewer."
        )
    if not fit.result.converged:
        raise InputError(
            "The model of the covariates alone does not converge. Look for extreme values in them, in the response "
            "and in any offset, which is on the scale of the link; or use fewer covariates."
        )
    if fit.residuals @ fit.residuals < ALIASED**2:
        raise InputError("The covariates and any offset, exposure or trials explain all of the response. Use fewer.")
    if fit.separated.any():
        others = covariates.to_numpy()[~fit.separated]
        free = null_space((others - others.mean(axis=0)) / covariates.std().to_numpy(), rcond=ALIASED)
        names, sites = covariates.columns[(np.abs(free) > ALIASED).any(axis=1)], fixed.index[fit.separated]
        warn(
            f"The covariates predict the response perfectly at {counted(len(sites), 'site')} (separation): "
            f"{listed(sites)}. The coefficients of {listed(names)} are infinite, so their estimates and p-values "
            "mean nothing. The usual cause is a level of a factor without the species: merge it with another."
        )


def _fit_in_own_units(observed: pd.Series, design: pd.DataFrame, counts: Counts | None) -> "ResultsWrapper":
    """The statsmodels result that the user gets."""
    from statsmodels.regression.linear_model import OLS

    if len(repeated := design.columns[design.columns.duplicated()]):
        raise InputError(f"A covariate has the name of the intercept or of a vector: {listed(repeated)}. Rename it.")
    # statsmodels would drop the weakest direction of such a design without a word.
    if np.linalg.matrix_rank(design.to_numpy()) < design.shape[1]:
        raise InputError(_BADLY_SCALED)
    if counts is None:
        return OLS(observed, design, hasconst=True).fit()
    fit = counts.fit(design)
    if not fit.result.converged:
        raise InputError(_BADLY_SCALED)
    counts.warn_of_overdispersion(fit)
    return fit.result
