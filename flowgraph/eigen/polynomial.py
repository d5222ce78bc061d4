"""The trend surface (Borcard et al. 1992), against which eigenvector methods are compared."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.types import FloatArray
from flowgraph.spatial.geometry import tolerance
from flowgraph.spatial.links import read_coords
from flowgraph.spatial.projection import residuals
from flowgraph.tables.points import unbroken_longitudes


def polynomial(coords: Any, degree: int = 3) -> pd.DataFrame:
    """Make the terms of a trend surface: every product of the coordinates up to a degree.

    Each coordinate is first centred and divided by its standard deviation. That changes no fit of all the terms, and
    keeps the cubes of map coordinates from losing their digits.

    Parameters
    ----------
    coords : table, GeoDataFrame, array or path
        One or two coordinates for each site. Longitude is x, also across the date line, and latitude is y.
    degree : int
        The highest total power.

    Returns
    -------
    DataFrame
        A row for each site. Terms that the layout cannot tell from lower ones are left out, with a warning.

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.polynomial(fg.datasets.mites().sites).columns.tolist()
    ['x', 'y', 'x2', 'xy', 'y2', 'x3', 'x2y', 'xy2', 'y3']
    """
    if isinstance(degree, bool) or not isinstance(degree, Integral) or degree < 1:
        raise InputError(f"degree must be a whole number of 1 or more, not {degree!r}.")
    points = read_coords(coords)
    xy = np.column_stack([unbroken_longitudes(points.xy[:, 0]), points.xy[:, 1]]) if points.geographic else points.xy
    varies = np.ptp(xy, axis=0) > tolerance(xy)
    if not varies.any():
        raise InputError("All the sites are at one place, so there is no trend to model.")
    scores = (xy - xy.mean(axis=0)) / np.where(varies, xy.std(axis=0), np.inf)
    powers = [(total - up, up) for total in range(1, degree + 1) for up in range(total + 1 if xy.shape[1] > 1 else 1)]
    terms = {_term("x", across) + _term("y", up): scores[:, 0] ** across * scores[:, -1] ** up for across, up in powers}
    if aliased := _aliased(terms, len(xy)):
        warn(
            f"Left out {counted(len(aliased), 'term')} that lower terms already span: {listed(aliased)}. The sites lie "
            f"on a line, or take too few distinct positions for degree {degree}."
        )
    return pd.DataFrame({name: terms[name] for name in terms if name not in aliased}, index=points.table.index)


def _term(axis: str, power: int) -> str:
    return f"{axis}{power}" if power > 1 else axis * power


def _aliased(terms: dict[str, FloatArray], n: int) -> list[str]:
    span, aliased = np.full((n, 1), n**-0.5), []
    for name, values in terms.items():
        new = residuals(residuals(values, span), span)
        if np.linalg.norm(new) > 1e-7 * np.linalg.norm(values):
            span = np.column_stack([span, new / np.linalg.norm(new)])
        else:
            aliased.append(name)
    return aliased
