"""Transformations of a table of sites before it is modelled."""

from itertools import product
from typing import TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from flowgraph.core.arguments import check_count
from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.tolerances import RESIDUE, ROUNDING
from flowgraph.core.types import FloatArray, Places, Table
from flowgraph.tables.align import align, as_table, describe_cells, is_labelled, numeric_values
from flowgraph.tables.files import is_path
from flowgraph.tables.points import read_points, unbroken_longitudes

Transformed: TypeAlias = pd.DataFrame | pd.Series | FloatArray


def hellinger(table: Table) -> Transformed:
    """The square root of each species' share of its site's total (Legendre and Gallagher 2001).

    Euclidean distances between the transformed rows are Hellinger distances, which makes counts and cover fit for
    RDA. A site with no individuals stays zero, with a warning.

    Parameters
    ----------
    table : DataFrame, Series or array
        Abundances, none negative, with a row for each site and a column for each species.

    Returns
    -------
    pandas.DataFrame
        With the labels of `table`. A bare array gives a bare array.

    References
    ----------
    Legendre and Gallagher (2001). Ecologically meaningful transformations for ordination of species data. Oecologia
    129: 271-280.

    Examples
    --------
    >>> import flowgraph as fg
    >>> import pandas as pd
    >>> fg.hellinger(pd.DataFrame({"trout": [9, 0], "minnow": [16, 5]}, index=["spring", "mill"]))
            trout  minnow
    spring    0.6     0.8
    mill      0.0     1.0
    """
    frame, values = _numbers(table)
    if (negative := values < 0).any():
        raise InputError(
            f"The Hellinger transformation needs abundances, and the table has "
            f"{counted(negative.sum(), 'negative value')}: {describe_cells(frame, negative, with_values=True)}. "
            "Correct any codes for missing values, such as -999; for measurements, standardize instead."
        )
    if values.shape[1] == 1:
        warn(
            f"The Hellinger transformation compares species within a site, and the table has only {frame.columns[0]}, "
            "which becomes 1 wherever it occurs. Transform all the species together, or leave this one as it is."
        )
    totals = values.sum(axis=1, keepdims=True)
    if (empty := totals[:, 0] == 0).any():
        warn(f"{counted(empty.sum(), 'site')} with no individuals, left at zero: {listed(frame.index[empty])}.")
    return _like(table, frame, np.sqrt(values / np.where(totals == 0, 1, totals)))


def standardize(table: Table) -> Transformed:
    """Centre each column and scale it to a standard deviation of 1, so that variables in any units weigh alike.

    The standard deviation divides by n − 1, as R's ``scale`` does. A constant column becomes zero, with a warning.

    Parameters
    ----------
    table : DataFrame, Series or array
        Numbers, with a row for each site.

    Returns
    -------
    pandas.DataFrame or pandas.Series
        With the labels of `table`. A bare array gives a bare array.

    Examples
    --------
    >>> import flowgraph as fg
    >>> import pandas as pd
    >>> fg.standardize(pd.DataFrame({"pH": [6.0, 7.0, 8.0], "altitude": [900, 600, 300]}))
        pH  altitude
    0 -1.0       1.0
    1  0.0       0.0
    2  1.0      -1.0
    """
    frame, values = _numbers(table)
    if len(values) < 2:
        raise InputError("A standard deviation needs at least 2 sites, and the table has 1.")
    centred = values - values.mean(axis=0)
    constant = np.ptp(values, axis=0) <= ROUNDING * np.abs(values).max(axis=0)
    if constant.any():
        warn(f"{counted(constant.sum(), 'constant column')}, set to zero: {listed(frame.columns[constant])}.")
    return _like(table, frame, centred / np.where(constant, np.inf, centred.std(axis=0, ddof=1)))


def detrend(table: Table, coords: Places, *, degree: int = 1) -> Transformed:
    """The residuals of each column from a polynomial trend in the coordinates.

    A trend wider than the study area takes many eigenvectors to model, so it is removed before a MEM analysis
    (Borcard and Legendre 2002). Do not detrend for AEM, which model the trend themselves.

    Parameters
    ----------
    table : DataFrame, Series or array
        Numbers, with a row for each site.
    coords : table, GeoDataFrame, array or path
        The sites' places: a file, a GeoDataFrame, a table with x and y or lon and lat, or positions along a transect.
        They are matched to `table` by label when both have labels.
    degree : int
        1 removes a plane, 2 a quadratic surface, and so on.

    Returns
    -------
    pandas.DataFrame or pandas.Series
        With the labels of `table`. A bare array gives a bare array.

    References
    ----------
    Borcard and Legendre (2002). All-scale spatial analysis of ecological data by means of principal coordinates of
    neighbour matrices. Ecological Modelling 153: 51-68.

    Examples
    --------
    >>> import flowgraph as fg
    >>> import pandas as pd
    >>> depth = pd.Series([1.0, 4.0, 5.0, 6.0], name="depth")
    >>> fg.detrend(depth, [0, 1, 2, 3]).round(2).tolist()
    [-0.6, 0.8, 0.2, -0.4]
    """
    degree = check_count("degree", degree)
    frame, values = _numbers(table)
    points = read_points(coords)
    by_label = is_labelled(table) and (is_labelled(coords) or is_path(coords))
    places = pd.DataFrame(points.xy, index=points.table.index) if by_label else points.xy
    xy = align(places, frame.index, "the coordinates", "the table").to_numpy(copy=True)
    if points.geographic:
        xy[:, 0] = unbroken_longitudes(xy[:, 0])
    trend = _trend_basis(xy, min(degree, len(xy)))
    if trend.shape[1] >= len(xy):
        raise InputError(
            f"A trend of degree {degree} fits {counted(len(xy), 'site')} exactly, and leaves nothing to analyse. "
            "Use a lower degree, or more sites."
        )
    residuals = values - trend @ (trend.T @ values)
    # What is left of a column that is all trend is rounding error, which later steps must not take for a pattern.
    residuals[:, np.abs(residuals).max(axis=0) <= ROUNDING * np.abs(values).max(axis=0)] = 0
    return _like(table, frame, residuals)


def polynomial_terms(axes: FloatArray, degree: int) -> dict[str, FloatArray]:
    """Every product of up to two columns, x and y, up to a total `degree`, by name: "", "x", "y", "x2", "xy", …"""
    powers = (each for each in product(range(degree, -1, -1), repeat=axes.shape[1]) if sum(each) <= degree)
    terms = {}
    for each in sorted(powers, key=sum):
        name = "".join(f"{axis}{power}" if power > 1 else axis * power for axis, power in zip("xy", each, strict=False))
        terms[name] = np.prod(axes ** np.array(each), axis=1)
    return terms


def _numbers(table: Table) -> tuple[pd.DataFrame, FloatArray]:
    frame = as_table(table, "the table")
    if frame.empty:
        raise InputError(f"The table has {counted(len(frame), 'site')} and {counted(frame.shape[1], 'column')}.")
    return frame, numeric_values(frame, "the table")


def _like(original: Table, frame: pd.DataFrame, values: FloatArray) -> Transformed:
    """`values` in the form of `original`. An array stays bare, so that it is still taken in order."""
    if isinstance(original, pd.Series):
        result = pd.Series(values[:, 0], index=frame.index, name=original.name)
    elif isinstance(original, pd.DataFrame):
        result = pd.DataFrame(values, index=frame.index, columns=frame.columns)
    else:
        return values[:, 0] if np.ndim(cast(ArrayLike, original)) == 1 else values
    result.attrs = dict(original.attrs)  # They hold what `read_table` noted of the file.
    return result


def _trend_basis(xy: FloatArray, degree: int) -> FloatArray:
    """Orthonormal columns that span the polynomials of the coordinates, fewer if the sites lie on a line."""
    centred = xy - xy.mean(axis=0)
    axes, spread, _ = np.linalg.svd(centred, full_matrices=False)
    # Turning to the principal axes finds a straight transect even when it is oblique and far from the origin.
    axes = axes[:, spread > ROUNDING * np.sqrt(len(xy)) * np.abs(xy).max()]
    axes = axes / np.abs(axes).max(axis=0)
    basis, size, _ = np.linalg.svd(np.column_stack(list(polynomial_terms(axes, degree).values())), full_matrices=False)
    return np.asarray(basis[:, size > RESIDUE * size[0]])
