"""Vectors that were measured at the sites, in a table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from flowgraph.core.errors import InputError, counted, listed
from flowgraph.core.types import FilePath, FloatArray, Places
from flowgraph.sources.currents.components import find_components, metres_per_second, speed_unit
from flowgraph.sources.currents.missing import fastest, undeclared_fills
from flowgraph.sources.currents.rotation import east_on_the_map
from flowgraph.sources.currents.sites import with_columns
from flowgraph.tables.align import align, numbers_with_gaps, numeric_values
from flowgraph.tables.cells import read_cells
from flowgraph.tables.files import existing_path
from flowgraph.tables.geofile import is_geofile
from flowgraph.tables.points import Points, read_points
from flowgraph.tables.read import read_table


def measured_vectors(
    field: FilePath | pd.DataFrame,
    sites: Places | None,
    site_id: str | None,
    u: str | None,
    v: str | None,
    vectors: str | None,
) -> tuple[Points, FloatArray]:
    """The sites with `u` and `v` as columns, and those vectors in m/s along the axes of their coordinates."""
    points = read_points(field if sites is None else sites, site_id=site_id)
    table = points.table
    if sites is not None:
        table = field if isinstance(field, pd.DataFrame) else read_table(field)
        table = table.set_index(site_id) if site_id in table else table
        table = align(table, points.table.index, "the vectors", "the sites")
    # A column's heading may hold a long name, such as "Eastward velocity (cm/s)".
    names = find_components({column: {"long_name": column} for column in table.columns}, u, v)
    units = {} if isinstance(field, pd.DataFrame) else _units_row(field, names)
    scales = [metres_per_second(name, {"long_name": name, "units": units.get(name, "")}) for name in names]
    values = numbers_with_gaps(table[list(names)], "the vectors")
    if (wrong := undeclared_fills(values, fastest(min(scales)))).any():
        rows = wrong.any(axis=1)
        raise InputError(
            f"The vectors are missing at {counted(rows.sum(), 'site')}: {listed(table.index[rows])}. They hold "
            f"{values[wrong][0]:g}, which is a fill value and no speed. Delete those rows, or give their vectors."
        )
    measured = numeric_values(table[list(names)], "the vectors") * scales
    if vectors == "earth" and not points.geographic:
        if points.crs is None:
            raise InputError(
                'With vectors="earth" the sites need a coordinate system, to tell where east is. Give them in '
                "longitude and latitude or in a GIS file, or leave the choice out if +x is east."
            )
        turned = (measured @ [1, 1j]) * np.exp(1j * east_on_the_map(points.xy[:, 0], points.xy[:, 1], points.crs))
        measured = np.column_stack([turned.real, turned.imag])
    return with_columns(points, {"u": measured[:, 0], "v": measured[:, 1]}, expected=names), measured


def _units_row(source: FilePath, names: Sequence[str]) -> dict[str, str]:
    """The units of speed that stand right under or above these headings, as ERDDAP and data loggers write them."""
    path = existing_path(source)
    if is_geofile(path):
        return {}
    rows = [[cell.strip() for cell in row] for row in read_cells(path).head]
    at = next((number for number, row in enumerate(rows) if {*names} <= {*row}), None)
    if at is None:
        return {}
    beside = [pair for row in rows[max(at - 1, 0) : at + 2] for pair in zip(rows[at], row, strict=False)]
    return {name: unit for name, cell in beside if speed_unit(unit := cell.strip("()[]"))}
