"""Moran's I of many columns at once, its moments (Cliff and Ord 1981) and its tests."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError, counted, listed
from flowgraph.core.permutations import Permutations, p_value
from flowgraph.core.tolerances import LAST_DIGITS, RESIDUE, TIE
from flowgraph.core.types import FloatArray, IntArray, Operator, PermutationsLike, Predictors, Seed
from flowgraph.spatial.projection import covariate_span, residuals
from flowgraph.spatial.weights import SpatialWeights, linked_matrix
from flowgraph.tables.align import align, check_one_order, numeric_values, table_of
from flowgraph.tables.labels import label_order

ALTERNATIVES = ("greater", "less", "two-sided")
# Numbers in one block of work: enough to hide Python's share, few enough to stay in the processor's cache.
BLOCK = 2**17
# From this share of filled cells, BLAS on the full matrix beats the sparse product.
_DENSE_SHARE = 0.08
# A variance below this share of the squared expectation is the rounding of a difference that is 0.
_NO_VARIANCE = 1e-10
_COLUMNS = pd.Index(["I", "expected", "variance", "p"])


def moran(
    values: Predictors,
    weights: SpatialWeights,
    *,
    covariates: Predictors | None = None,
    permutations: PermutationsLike = 999,
    alternative: str = "greater",
    seed: Seed = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Measure and test the spatial autocorrelation of each column: I = (n / ΣW) · z′Wz / z′z.

    Parameters
    ----------
    values : DataFrame, Series or array
        A row for each site.
    weights : SpatialWeights
        The links between the sites.
    covariates : table or Basis, optional
        Measure what a linear regression on these leaves. Give the response and its predictors rather than ready
        residuals, whose expectation and variance depend on the predictors. They are read as in `rda`: text columns
        are factors, and aliased ones are left out with a warning.
    permutations : int, matrix of orders or "parametric"
        "parametric" takes p from the normal distribution with the `expected` value and `variance`.
    alternative : {"greater", "less", "two-sided"}
        Test for positive autocorrelation, negative, or either.
    seed : int, optional
        The one used is in the result's `.attrs["seed"]`.
    n_jobs : int, optional
        Workers for the permutations. It changes no result.

    Returns
    -------
    DataFrame
        For each column `I`, `expected`, `variance` and `p`. The moments are those under randomisation or, with
        covariates, those of regression residuals with normal errors.

    References
    ----------
    Moran (1950). Notes on continuous stochastic phenomena. Biometrika 37: 17-23.

    Cliff and Ord (1981). Spatial processes: models and applications. Pion, London.

    Examples
    --------
    >>> import flowgraph as fg
    >>> transect = fg.SpatialWeights.from_points(range(8), "mst")
    >>> fg.moran([1, 2, 4, 5, 7, 6, 9, 8], transect, permutations="parametric").round(3)
           I  expected  variance     p
    0  0.663    -0.143     0.118  0.01
    """
    check_choice("alternative", alternative, ALTERNATIVES)
    matrix, sites = linked_matrix(weights), weights.sites
    values, covariates = table_of(values), table_of(covariates)
    check_one_order(sites, values, covariates)
    table = align(values, sites, "the values", "the weights")
    span = covariate_span(covariates, sites)
    scores = unit_residuals(table, span)
    if isinstance(permutations, str):
        check_choice("permutations", permutations, ["parametric"])
        plan = None
    else:
        plan = Permutations.plan(permutations, order=label_order(sites), seed=seed)
    columns = moran_test(scores, matrix, None if covariates is None else span, plan, alternative, n_jobs)
    result = pd.DataFrame(columns, index=table.columns, columns=_COLUMNS.copy())
    result.attrs["seed"] = None if plan is None else plan.seed
    return result


def moran_test(
    scores: FloatArray,
    matrix: sparse.csr_array,
    span: FloatArray | None,
    plan: Permutations | None,
    alternative: str,
    n_jobs: int | None,
) -> FloatArray:
    """I, its expectation, its variance and p for each column of `unit_residuals`; without a `plan`, a normal p.

    `span` is that of the covariates which left these scores, or None if they were only centred.
    """
    n_sites, observed = len(scores), morans_i(scores, matrix)
    if matrix.nnz == n_sites * (n_sites - 1) and np.ptp(matrix.data) <= TIE * matrix.data[0]:
        raise InputError(
            "Every site is linked to every other alike, so Moran's I is −1/(n − 1) whatever the values. "
            "Use fewer neighbours, or a decay."
        )
    if span is None:
        totals = matrix @ np.ones(n_sites)
        sums = totals.sum(), 2 * matrix.data @ matrix.data, 4 * totals @ totals
        expected, variance = -1 / (n_sites - 1), randomization_variance(scores, *sums)
    else:
        expected, spread = residual_moments(matrix, span)
        variance = np.full(len(observed), max(spread, 0.0))
    if plan is None:
        p = normal_p(observed, expected, variance, alternative)
    else:
        statistic = partial(_permuted, scores, _for_products(matrix), span)
        permuted = plan.map(statistic, batch_size=BLOCK // scores.size, n_jobs=n_jobs, description="Moran's I")
        p = permutation_p(observed, permuted * n_sites / matrix.data.sum(), alternative)
    return np.column_stack([observed, np.full(len(observed), expected), variance, p])


def unit_residuals(table: pd.DataFrame, span: FloatArray) -> FloatArray:
    """What `span` leaves of each column, scaled to length 1. A column with nothing left is refused."""
    values = numeric_values(table, "the values")
    if len(values) < 4:
        raise InputError(f"A test of Moran's I needs at least 4 sites, and there are {len(values)}.")
    if not values.size:
        raise InputError("The values have no columns.")
    centred = values - values.mean(axis=0)
    left = residuals(centred, span)
    sizes = np.linalg.norm(left, axis=0)
    empty = sizes <= np.maximum(LAST_DIGITS * np.linalg.norm(values, axis=0), RESIDUE * np.linalg.norm(centred, axis=0))
    if empty.any():
        fault = "the same at every site" + (", or wholly explained by the covariates" if span.shape[1] > 1 else "")
        raise InputError(
            f"Moran's I is undefined for {counted(int(empty.sum()), 'column')} whose values are {fault}: "
            f"{listed(table.columns[empty])}. Leave those out."
        )
    return np.ascontiguousarray(left / sizes)


def morans_i(values: FloatArray, links: Operator) -> FloatArray:
    """Moran's I of each column, none of which is constant. `links` is anything that multiplies an array by `@`."""
    n, n_columns = values.shape
    total = (links @ np.ones(n)).sum()
    if n_columns > 64:
        links = _for_products(links)
    width = 256 if isinstance(links, np.ndarray) else max(8, BLOCK // n)
    means, ratios = values.mean(axis=0), np.empty(n_columns)
    for start in range(0, n_columns, width):
        block = slice(start, start + width)
        centred = np.subtract(values[:, block], means[block], order="C")
        ratios[block] = _column_dots(centred, links @ centred) / _column_dots(centred, centred)
    return ratios * n / total


def _for_products(links: Operator) -> Operator:
    """The links in the form that multiplies many columns fastest."""
    if isinstance(links, sparse.sparray) and links.nnz > _DENSE_SHARE * links.shape[0] ** 2:
        return links.toarray()
    return links


def _column_dots(one: FloatArray, other: FloatArray) -> FloatArray:
    return np.einsum("ij,ij->j", one, other)


def _permuted(scores: FloatArray, links: Operator, span: FloatArray | None, orders: IntArray) -> FloatArray:
    """z′Wz / z′z for each order and column. With a `span`, the regression is fitted again to each permutation."""
    shuffled = scores.take(orders.T, axis=0).reshape(len(scores), -1)
    if span is None:
        return _column_dots(shuffled, links @ shuffled).reshape(len(orders), -1)
    shuffled = residuals(shuffled, span)
    sizes = _column_dots(shuffled, shuffled)
    # An order that the covariates explain wholly has no I. NaN stands for it until `permutation_p` counts it.
    return (_column_dots(shuffled, links @ shuffled) / np.where(sizes > RESIDUE**2, sizes, np.nan)).reshape(
        len(orders), -1
    )


def randomization_variance(scores: FloatArray, s0: np.ndarray, s1: np.ndarray, s2: np.ndarray) -> FloatArray:
    """The variance of I over all permutations, for each centred column of length 1.

    S₀ = Σwᵢⱼ, S₁ = 2Σwᵢⱼ² and S₂ = 4Σᵢ(Σⱼwᵢⱼ)² broadcast against the columns.
    """
    n, squares = float(len(scores)), scores * scores
    kurtosis = n * _column_dots(squares, squares)
    plain = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3 * s0**2)
    peaked = (n * n - n) * s1 - 2 * n * s2 + 6 * s0**2
    return np.maximum((plain - kurtosis * peaked) / ((n - 1) * (n - 2) * (n - 3) * s0**2) - (n - 1) ** -2, 0)


def residual_moments(matrix: sparse.csr_array, span: FloatArray) -> tuple[float, float]:
    """The expectation and variance of I for the residuals of a regression with independent normal errors.

    `matrix` is symmetric with a zero diagonal. `span` is orthonormal and spans the predictors and the constant.
    """
    n, rank = span.shape
    linked = matrix @ span
    inner = span.T @ linked
    trace = -np.trace(inner)
    trace_of_square = matrix.data @ matrix.data - 2 * np.vdot(linked, linked) + np.vdot(inner, inner)
    scale, freedom = n / matrix.data.sum(), n - rank
    expected = scale * trace / freedom
    return float(expected), float(scale**2 * (2 * trace_of_square + trace**2) / (freedom * (freedom + 2)) - expected**2)


def normal_p(observed: FloatArray, expected: float, variance: FloatArray, alternative: str) -> FloatArray:
    """The p-values of Moran's I if it is normal. One that cannot vary, as a lone presence on a ring, has p = 1."""
    varies = variance > _NO_VARIANCE * expected**2
    deviates = (observed - expected) / np.sqrt(np.where(varies, variance, 1))
    return np.where(varies, _sided(ndtr(-deviates), ndtr(deviates), alternative), 1.0)


def permutation_p(observed: FloatArray, permuted: FloatArray, alternative: str) -> FloatArray:
    """The p-values of statistics of about the size of a correlation. An undefined one counts against significance."""
    # Ties are judged as a share of the statistic, which fails at 0; so the observed value is moved to 1.
    excess = np.nan_to_num(permuted - observed, copy=False)
    return _sided(p_value(1.0, 1 + excess), p_value(1.0, 1 - excess), alternative)


def _sided(greater: FloatArray, less: FloatArray, alternative: str) -> FloatArray:
    if alternative == "two-sided":
        return np.minimum(1, 2 * np.minimum(greater, less))
    return greater if alternative == "greater" else less
