"""A matrix of transport from row to column, as particle trackers write, to a network of sites."""

import re
import sys
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.types import FilePath, FloatArray, IntArray, Labels, Places, Table
from flowgraph.network.kind import Kind
from flowgraph.network.site_network import SiteNetwork
from flowgraph.sources.cycles import treat_cycles
from flowgraph.sources.edges import edge_network
from flowgraph.tables.align import POSITION, align, as_table, is_labelled, numbers_with_gaps, positions
from flowgraph.tables.files import existing_path, is_path
from flowgraph.tables.labels import check_unique, describe_mismatch, match_labels
from flowgraph.tables.points import Points, read_points
from flowgraph.tables.read import read_matrix

if TYPE_CHECKING:
    import xarray as xr

MatrixLike: TypeAlias = "FilePath | Table | sparse.sparray | sparse.spmatrix | xr.DataArray | xr.Dataset"

CONNECTIVITY = Kind("connectivity", "a connectivity network", flow_columns=("strength",), overlapping=True)

_NAME = "the connectivity matrix"
_SENDING = re.compile(r"(source|src|from|origin|release|spawn\w*|start)s?(_.*)?")
_RECEIVING = re.compile(r"(target|dst|dest|destination|to|sink|arrival|settle\w*|end)s?(_.*)?")


def connectivity_network(
    matrix: MatrixLike,
    *,
    threshold: float = 0,
    cycles: str = "break",
    labels: Labels | None = None,
    coords: Places | None = None,
) -> SiteNetwork:
    """See `FlowGraph.from_connectivity`. A matrix without labels takes `labels`, else those of `coords`, in order."""
    if not isinstance(threshold, Real) or not threshold >= 0:
        raise InputError(f"threshold must be a number of 0 or more, not {threshold!r}.")
    points = None if coords is None else read_points(coords)
    transport, own = _read(matrix)
    sites = _site_labels(own, labels, points, transport.shape[0], first=1 if is_path(matrix) else 0)
    between = transport.row != transport.col  # What a site retains of its own says nothing of direction.
    tails, heads, strength = transport.row[between], transport.col[between], transport.data[between]
    _check_strengths(strength, sites[tails], sites[heads])
    strong = strength > threshold
    if not strong.any():
        raise InputError(
            f"No value off the diagonal of {_NAME} is above the threshold of {threshold:g} (the largest is "
            f"{strength.max(initial=0):g}), so no site is linked to another."
        )
    if cycles == "break" and not (sparse.triu(transport, 1) != sparse.triu(transport.T, 1)).nnz:
        warn(
            "The connectivity matrix is symmetric, so it holds no direction, and those of the graph are arbitrary. "
            "If it holds distances or similarities, MEM suit it better than AEM."
        )

    table = pd.DataFrame(index=sites)
    if points is not None:
        by_label = is_path(coords) or is_labelled(coords)
        rows = pd.Series(np.arange(len(points.xy)), index=points.table.index)
        order = align(rows if by_label else rows.to_numpy(), sites, "coords", _NAME).to_numpy()[:, 0]
        table = points.table.iloc[order].set_axis(sites)
        points = replace(points, table=table, xy=points.xy[order])
    edges = pd.DataFrame({"source": sites[tails], "target": sites[heads], "strength": strength})[strong]
    network = edge_network(edges.reset_index(drop=True), coords=points, cycles="keep", nodes=sites.rename(None))
    return treat_cycles(replace(network, kind=CONNECTIVITY, sites=table), cycles, strength[strong])


def _read(matrix: MatrixLike) -> tuple[sparse.coo_array, pd.Index | None]:
    """The square matrix with its columns in the order of its rows, and its labels if it has any."""
    if is_path(matrix):
        matrix = _load(existing_path(matrix))
    # Whoever has an xarray object has loaded xarray, and nobody else should wait for it.
    if (xarray := sys.modules.get("xarray")) and isinstance(matrix, xarray.DataArray | xarray.Dataset):
        matrix = _from_xarray(matrix)
    if isinstance(matrix, pd.DataFrame):
        matrix = _sources_in_rows(matrix)
    if sparse.issparse(matrix):
        values, table = sparse.coo_array(matrix), None
    else:
        table = as_table(matrix, _NAME)
        values = _values(table)
    if values.ndim != 2 or (values.shape[0] != values.shape[1] and not isinstance(matrix, pd.DataFrame)):
        raise InputError(f"A connectivity matrix has a row and a column for each site, not the shape {values.shape}.")
    sites = None
    if table is not None:
        sites, columns = _pair_columns(table)
        values = sparse.csc_array(values)[:, columns]
    transport = sparse.coo_array(values, dtype=np.float64, copy=True)
    transport.sum_duplicates()
    return transport, sites


def _from_xarray(matrix: "xr.DataArray | xr.Dataset") -> pd.DataFrame:
    """The labels of each dimension are its coordinate, or else its one auxiliary coordinate of text."""
    import xarray as xr

    if isinstance(matrix, xr.Dataset):
        found = [name for name, each in matrix.data_vars.items() if each.squeeze().ndim >= 2]
        if len(found) != 1:
            raise InputError(
                f"The dataset must hold one matrix, and has {listed(found) or 'none'}. Keep only that one."
            )
        matrix = matrix[found[0]]
    if (matrix := matrix.squeeze()).ndim != 2:
        raise InputError(
            f"A connectivity matrix has two dimensions, the sources and the destinations, not {listed(matrix.dims)}. "
            "Choose one entry of each other dimension, or take the mean over it."
        )
    axes = []
    for dim in matrix.dims:
        texts = [each for each in matrix.coords.values() if each.dims == (dim,) and each.dtype.kind in "OSUT"]
        labels = (texts[0] if dim not in matrix.coords and len(texts) == 1 else matrix[dim]).to_numpy().tolist()
        axes.append(pd.Index([each.decode() if isinstance(each, bytes) else each for each in labels], name=dim))
    table = _sources_in_rows(pd.DataFrame(matrix.to_numpy(), *axes))
    return table.rename_axis(index=None, columns=None)


def _sources_in_rows(table: pd.DataFrame) -> pd.DataFrame:
    rows, columns = (str(axis.name).lower() for axis in table.axes)
    if not (_RECEIVING.fullmatch(rows) and _SENDING.fullmatch(columns)):
        return table
    warn(f"The rows of {_NAME} are called {rows} and its columns {columns}, so it was read from column to row.")
    return table.T


def _load(path: Path) -> MatrixLike:
    if path.suffix.lower() in (".nc", ".nc4", ".cdf"):
        import xarray as xr

        try:
            return xr.load_dataset(path, decode_times=False, decode_timedelta=False)
        except (OSError, ValueError) as error:
            raise InputError(f"{path} cannot be read as NetCDF. Is it whole, and is it a NetCDF file?") from error
    if path.suffix.lower() not in (".npy", ".npz"):
        return read_matrix(path)
    try:
        return np.load(path) if path.suffix.lower() == ".npy" else sparse.load_npz(path)
    except (ValueError, OSError, EOFError) as error:
        raise InputError(f"{path.name} is not a matrix saved by numpy.save or scipy.sparse.save_npz.") from error


def _values(table: pd.DataFrame) -> FloatArray | sparse.csc_array:
    if not table.shape[1] or not all(isinstance(dtype, pd.SparseDtype) for dtype in table.dtypes):
        return numbers_with_gaps(table, _NAME)
    # pandas leaves NaN as well as 0 unstored, and either means no transport.
    stored = [column.array for _, column in table.items()]
    if any(column.fill_value != 0 and not pd.isna(column.fill_value) for column in stored):
        return numbers_with_gaps(table, _NAME)
    starts = np.cumsum([0, *(column.npoints for column in stored)])
    data = np.concatenate([column.sp_values for column in stored], dtype=np.float64)
    rows = np.concatenate([column.sp_index.to_int_index().indices for column in stored])
    return sparse.csc_array((data, rows, starts), shape=table.shape)


def _pair_columns(table: pd.DataFrame) -> tuple[pd.Index | None, IntArray]:
    """The sites, and the column of each. Labels on one side only serve both."""
    rows, columns = table.index, table.columns
    check_unique(columns, f"the columns of {_NAME}")
    labelled = [
        axis for axis in (rows, columns) if axis.name not in (None, POSITION) or not axis.equals(positions(len(axis)))
    ]
    found = match_labels(rows, columns)
    if len(rows) == len(columns) and (found >= 0).all():
        if len(labelled) == 1 and (np.diff(found) < 0).any():
            warn(
                f"One side of {_NAME} is only numbered from 0, and those numbers were matched with the labels of the "
                "other. If the columns are in the order of the rows, give both the same labels."
            )
        return rows if labelled else None, found
    if len(rows) == len(columns) and len(labelled) == 1:
        return labelled[0], np.arange(len(rows))
    mismatch = describe_mismatch(rows[found < 0], columns.delete(found[found >= 0]), "its rows", "its columns")
    raise InputError(
        f"The rows and columns of {_NAME} must be the same sites. {mismatch} Spell them alike, leave out any total "
        "or loss, and give a site that only sends or only receives a column or row of zeros."
    )


def _site_labels(
    own: pd.Index | None, labels: Labels | None, points: Points | None, n_sites: int, first: int
) -> pd.Index:
    if labels is not None and own is not None:
        raise InputError("The connectivity matrix has labels of its own. Leave labels out, or pass a bare array.")
    if labels is not None:
        own = pd.Index(labels, tupleize_cols=False)
    elif own is None:
        own = pd.RangeIndex(first, first + n_sites) if points is None else points.table.index
    if len(own) != n_sites:
        given = "labels" if labels is not None else "coords"
        raise InputError(f"There are {counted(n_sites, 'row')} in {_NAME}, and {len(own):,} in {given}.")
    check_unique(own, _NAME)
    return own.to_flat_index().rename(own.name or "site")


def _check_strengths(strength: FloatArray, sources: pd.Index, targets: pd.Index) -> None:
    for wrong, kind, fix in (
        (~np.isfinite(strength), "missing or infinite value", "Write 0 where nothing is carried."),
        (strength < 0, "negative value", "Transport the other way belongs in the opposite cell."),
    ):
        if wrong.any():
            pairs = [f"{source} → {target}" for source, target in zip(sources[wrong], targets[wrong], strict=True)]
            raise InputError(f"{counted(len(pairs), kind)} in {_NAME}: {listed(pairs)}. {fix}")
