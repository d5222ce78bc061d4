"""Taking the mean, or a regression on covariates, out of values and out of a weights matrix."""

import numpy as np
import pandas as pd
from scipy.linalg.blas import dgemm, dgemv

from flowgraph.core.errors import InputError, counted
from flowgraph.core.types import FloatArray, Predictors
from flowgraph.tables.align import table_of
from flowgraph.tables.design import Design
from flowgraph.tables.least_squares import span


def covariate_span(covariates: Predictors | None, sites: pd.Index) -> FloatArray:
    """Orthonormal columns that span the constant, which comes first, and the covariates. Text columns are factors."""
    constant = np.full((len(sites), 1), len(sites) ** -0.5)
    if covariates is None:
        return constant
    table = table_of(covariates)
    if isinstance(table, pd.DataFrame) and not table.columns.is_unique:  # No result here is named after a column.
        table = table.set_axis([f"{name} (column {place})" for place, name in enumerate(table.columns, 1)], axis=1)
    design = Design.read(table, sites, "the covariates", "the weights")
    basis, kept = span(design.columns)
    if len(kept) > len(sites) - 3:
        raise InputError(
            f"The covariates take {len(kept):,} degrees of freedom, and with {counted(len(sites), 'site')} that leaves "
            "no pattern to measure. Use fewer, and check that no column of numbers or labels was read as text."
        )
    design.warn_of_aliases(kept, "the covariates")
    return np.hstack([constant, basis])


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
