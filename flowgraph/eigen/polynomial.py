"""The trend surface (Borcard et al. 1992), against which eigenvector methods are compared."""

import numpy as np
import pandas as pd

from flowgraph.core.arguments import check_count
from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.types import Places
from flowgraph.spatial.geometry import tolerance
from flowgraph.spatial.links import read_coords
from flowgraph.tables.least_squares import span
from flowgraph.tables.points import unbroken_longitudes
from flowgraph.tables.transform import polynomial_terms


def polynomial(coords: Places, degree: int = 3) -> pd.DataFrame:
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

    References
    ----------
    Borcard, Legendre and Drapeau (1992). Partialling out the spatial component of ecological variation. Ecology 73:
    1045-1055.

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.polynomial(fg.datasets.mites().sites).columns.tolist()
    ['x', 'y', 'x2', 'xy', 'y2', 'x3', 'x2y', 'xy2', 'y3']
    """
    degree = check_count("degree", degree)
    points = read_coords(coords)
    xy = np.column_stack([unbroken_longitudes(points.xy[:, 0]), points.xy[:, 1]]) if points.geographic else points.xy
    varies = np.ptp(xy, axis=0) > tolerance(xy)
    if not varies.any():
        raise InputError("All the sites are at one place, so there is no trend to model.")
    scores = (xy - xy.mean(axis=0)) / np.where(varies, xy.std(axis=0), np.inf)
    terms = pd.DataFrame(polynomial_terms(scores, degree), points.table.index)
    lengths = np.linalg.norm(terms, axis=0)
    _, kept = span(terms.to_numpy() / np.where(lengths > 0, lengths, 1.0))
    if len(aliased := terms.columns.delete(kept)):
        warn(
            f"Left out {counted(len(aliased), 'term')} that lower terms already span: {listed(aliased)}. The sites lie "
            f"on a line, or take too few distinct positions for degree {degree}."
        )
    return terms.iloc[:, kept[1:]]  # The first is the constant.
