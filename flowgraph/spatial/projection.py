"""Taking the mean, or a regression on covariates, out of values and out of a weights matrix."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg.blas import dgemm, dgemv

from flowgraph.core.errors import InputError, counted, listed
from flowgraph.core.types import FloatArray
from flowgraph.tables.align import align, check_text_is_not_numbers, numeric_values, table_of

# A direction this weak among standardised covariates is a combination of the others, but for rounding.
_ALIASED = 1e-9


def covariate_span(covariates: Any, sites: pd.Index) -> FloatArray:
    """Orthonormal columns that span the constant, which comes first, and the covariates. Text columns are factors."""
    n = len(sites)
    constant = np.full((n, 1), n**-0.5)
    if covariates is None:
        return constant
    table = align(table_of(covariates), sites, "the covariates", "the weights")
    values = _as_numbers(table.infer_objects())
    centred = values - values.mean(axis=0)
    centred -= centred.mean(axis=0)  # What the first pass leaves of a large mean would pass for a direction.
    sizes = np.linalg.norm(centred, axis=0)
    varies = sizes > 1e-13 * np.linalg.norm(values, axis=0)
    directions, strengths, _ = np.linalg.svd(centred[:, varies] / sizes[varies], full_matrices=False)
    span = np.hstack([constant, directions[:, strengths > _ALIASED]])
    if span.shape[1] > n - 2:
        raise InputError(
            f"The covariates take {span.shape[1] - 1:,} degrees of freedom, and with {counted(n, 'site')} that leaves "
            "no pattern to measure. Use fewer, and check that no column of numbers or labels was read as text."
        )
    return span


def _as_numbers(table: pd.DataFrame) -> FloatArray:
    """The numeric columns, then an indicator for each level of the others."""
    is_factor = np.array([kind.kind == "O" and kind.name != "geometry" for kind in table.dtypes], dtype=bool)
    if not is_factor.any():
        return numeric_values(table, "the covariates")
    factors = table.loc[:, is_factor]
    if len(gaps := table.index[factors.isna().any(axis=1)]):
        raise InputError(f"The covariates are missing at {counted(len(gaps), 'site')}: {listed(gaps)}.")
    for name, column in factors.select_dtypes(exclude="category").items():
        check_text_is_not_numbers(pd.Index(column.unique()), f"The covariate {name}")
    indicators = pd.get_dummies(factors.astype(str)).to_numpy(dtype=np.float64)
    return np.hstack([numeric_values(table.loc[:, ~is_factor], "the covariates"), indicators])


def residuals(values: FloatArray, span: FloatArray) -> FloatArray:
    """What the orthonormal columns of `span` leave of the values."""
    return values - times(span, times(span.T, values))


def times(matrix: FloatArray, values: FloatArray) -> FloatArray:
    """`matrix @ values`, fit for use between the steps of ARPACK.

    numpy and scipy each bring a BLAS whose idle threads spin, so going to and fro between the two halves the speed.
    """
    if values.ndim > 1 or not matrix.size:
        return matrix @ values
    return dgemv(1.0, matrix, values) if matrix.flags.f_contiguous else dgemv(1.0, matrix.T, values, trans=1)


def projected(matrix: FloatArray, span: FloatArray, parked_at: float) -> FloatArray:
    """HWH in place of the symmetric W, where H projects `span` out; but `span` has the eigenvalue `parked_at`.

    Parking keeps those directions apart from eigenvectors whose eigenvalue is truly 0.
    """
    linked = matrix @ span
    half = linked - span @ (span.T @ linked + parked_at * np.eye(span.shape[1])) / 2
    in_columns = matrix if matrix.flags.f_contiguous else matrix.T
    return dgemm(-1.0, np.hstack([span, half]), np.hstack([half, span]), 1.0, in_columns, trans_b=1, overwrite_c=1)
