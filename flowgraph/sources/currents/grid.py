"""The cells of a field, in an order that does not depend on how the file stores them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.spatial import KDTree

from flowgraph.core.errors import InputError
from flowgraph.core.tolerances import SINGLE
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.sources.currents.missing import HUGE
from flowgraph.sources.points import contiguous_longitudes, wrapped
from flowgraph.spatial.geometry import cartesian


@dataclass(frozen=True, eq=False)
class Grid:
    """Cell centres, with rows from south to north and columns from west to east.

    Attributes
    ----------
    x, y
        Coordinates, rows by columns. Longitudes run on across the date line.
    file_rows, file_columns
        Where the file keeps each cell, along its two horizontal dimensions.
    placed
        Whether the file gives the cell's coordinates. Those of the others are interpolated.
    regular
        Whether x depends on the column alone, and y on the row.
    periodic
        Whether the last column is next to the first, round the globe.
    """

    x: FloatArray
    y: FloatArray
    file_rows: IntArray
    file_columns: IntArray
    placed: BoolArray
    geographic: bool
    regular: bool
    periodic: bool = False

    @classmethod
    def from_axes(cls, x: FloatArray, y: FloatArray, geographic: bool) -> "Grid":
        """A grid with a row for each y and a column for each x."""
        _check_coordinates(x, y, geographic)
        kept = _once_round(x.astype(np.float64)) if geographic else len(x)
        along = contiguous_longitudes(x[:kept].astype(np.float64)) if geographic else x
        along, columns = np.unique(along, return_index=True)
        across, rows = np.unique(y, return_index=True)
        if len(rows) < len(y) or len(np.unique(x)) < len(x):
            raise InputError("The coordinates of the field repeat along an axis, so its cells cannot be told apart.")
        along, across = _evened(along, x.dtype), _evened(across, y.dtype)
        steps = np.diff(along)
        periodic = geographic and len(along) > 2 and along[0] + 360 - along[-1] < 1.5 * steps.max()
        arrays = np.broadcast_arrays(along, across[:, None], rows[:, None], columns)
        placed = np.broadcast_to(True, arrays[0].shape)
        return cls(
            arrays[0], arrays[1], arrays[2], arrays[3], placed, geographic, regular=True, periodic=bool(periodic)
        )

    @classmethod
    def from_centres(cls, x: FloatArray, y: FloatArray, geographic: bool) -> "Grid":
        """A curvilinear grid, from the coordinates of every cell."""
        x, y, placed = filled(x, y, geographic)
        _check_coordinates(x, y, geographic)
        rows, columns = np.mgrid[: x.shape[0], : x.shape[1]]
        grid = cls(contiguous_longitudes(x) if geographic else x, y, rows, columns, placed, geographic, regular=False)
        turned = [grid, grid.rearranged(np.transpose)]
        flips = [(), (0,), (1,), (0, 1)]
        ways = [way.rearranged(lambda cells, axes=axes: np.flip(cells, axes)) for way in turned for axes in flips]
        return max(ways, key=Grid.uprightness).closed_round_the_globe()

    @property
    def shape(self) -> tuple[int, int]:
        return self.x.shape[0], self.x.shape[1]

    def window(self, cells: FloatArray, margin: int) -> tuple["Grid", IntArray]:
        """The part of the grid around some (row, column) positions, and the position of its first cell."""
        start = np.maximum(np.floor(cells.min(axis=0)).astype(np.int64) - margin, 0)
        stop = np.minimum(np.ceil(cells.max(axis=0)).astype(np.int64) + margin + 1, self.shape)
        inside = start[1] > 0 and stop[1] < self.shape[1] and 2 * (stop[1] - start[1]) < self.shape[1]
        periodic = self.periodic and not inside
        if periodic:
            start[1], stop[1] = 0, self.shape[1]
        part = self.rearranged(lambda values: values[start[0] : stop[0], start[1] : stop[1]])
        return replace(part, periodic=periodic), start

    def locate(self, xy: FloatArray) -> FloatArray:
        """The (row, column) of each point, with fractions: a cell reaches half a unit each way from its centre."""
        if self.regular:
            x = xy[:, 0]
            if self.geographic:
                middle = (self.x[0, 0] + self.x[0, -1]) / 2
                x = middle + wrapped(x - middle)
            return np.column_stack([_position(xy[:, 1], self.y[:, 0]), _position(x, self.x[0])])
        centres = to_space(self.x, self.y, self.geographic)
        points = cartesian(xy, self.geographic)
        nearest = KDTree(centres[self.placed], balanced_tree=False).query(points)[1]
        cells = np.argwhere(self.placed)[nearest].astype(np.float64)
        # On a sheared grid the nearest centre may be another cell's, so step on from it by Newton's method.
        for _ in range(3):
            rows, columns = self.cell_of(cells).T
            steps = np.stack([self.step(centres, axis, rows, columns) for axis in (0, 1)], axis=-1)
            offsets = np.linalg.pinv(steps) @ (points - centres[rows, columns])[..., None]
            cells = np.column_stack([rows, columns]) + offsets[..., 0]
        if self.geographic:
            # The far side of the globe projects onto the grid too.
            cells[np.einsum("ij,ij->i", points, centres[rows, columns]) < 0] = -1
        return cells

    def step(self, values: FloatArray, axis: int, rows: IntArray, columns: IntArray) -> FloatArray:
        """The change of `values`, a vector for each cell, from one row (axis 0) or column to the next at some cells."""
        placed = self.placed
        if axis:
            values, placed, rows, columns = values.swapaxes(0, 1), placed.T, columns, rows
        sides = np.array([np.minimum(rows + 1, len(values) - 1), np.maximum(rows - 1, 0)])
        # Interpolated coordinates serve only where the file gives none on either side.
        given = np.where(placed[sides, columns], sides, rows)
        after, before = np.where(given[0] > given[1], given, sides)
        return (values[after, columns] - values[before, columns]) / (after - before)[..., None]

    def contains(self, cells: FloatArray) -> BoolArray:
        """Whether each position lies in one of the grid's cells."""
        inside = (cells >= -0.5 - SINGLE) & (cells <= np.array(self.shape) - 0.5 + SINGLE)
        return inside[:, 0] & (inside[:, 1] | self.periodic)

    def cell_of(self, cells: FloatArray) -> IntArray:
        """The whole (row, column) that each position falls in, or the nearest on the border."""
        whole = np.floor(cells + 0.5).astype(np.int64)
        if self.periodic:
            whole[:, 1] %= self.shape[1]
        return np.clip(whole, 0, np.array(self.shape) - 1)

    def rearranged(self, change: Callable[..., np.ndarray]) -> "Grid":
        """The grid with each of its arrays cut, flipped or transposed alike."""
        x, y, rows, columns, placed = map(change, (self.x, self.y, self.file_rows, self.file_columns, self.placed))
        return replace(self, x=x, y=y, file_rows=rows, file_columns=columns, placed=placed)

    def uprightness(self) -> float:
        """How well the columns count eastwards and the rows northwards, along the middle row and column."""
        n_rows, n_columns = self.shape
        row = np.s_[(n_rows - 1) // 2 : n_rows // 2 + 1, :]
        column = np.s_[:, (n_columns - 1) // 2 : n_columns // 2 + 1]
        score = 0.0
        for line, axis, wanted in ((row, 1, 1), (column, 0, 1j)):
            east = np.diff(self.x[line], axis=axis)
            step = (wrapped(east) if self.geographic else east).sum() + 1j * np.diff(self.y[line], axis=axis).sum()
            # The slight turn settles a grid that lies at exactly 45°.
            score += np.cos(np.angle(step / wanted) - 0.01)
        return score

    def closed_round_the_globe(self) -> "Grid":
        """Join the last column to the first where they meet, without the copies that ocean models keep there."""
        if not self.geographic or self.shape[1] < 8:
            return self
        points = to_space(self.x[:, [0, 1, -2, -1]], self.y[:, [0, 1, -2, -1]], self.geographic)
        step, *gaps = np.median(np.linalg.norm(points[:, 1:] - points[:, :1], axis=-1), axis=0)
        if gaps[1] > 1.5 * step:
            return self
        kept = self.shape[1] - (2 if gaps[0] < 0.01 * step else 1 if gaps[1] < 0.01 * step else 0)
        return replace(self.rearranged(lambda values: values[:, :kept]), periodic=True)


def filled(x: FloatArray, y: FloatArray, geographic: bool) -> tuple[FloatArray, FloatArray, BoolArray]:
    """The coordinates of a curvilinear grid with its gaps interpolated, and which cells had them.

    Models that do not compute on land leave its coordinates missing, or write one number, such as 0, for both.
    """
    x, y = x.astype(np.float64), y.astype(np.float64)
    placed = (np.abs(x) < HUGE) & (np.abs(y) < HUGE)
    if (suspect := placed & (x == y)).any() and min(x.shape) > 1:
        places = np.pad(np.where(placed, x + 1j * y, np.nan), 1, constant_values=np.nan)
        gaps = np.abs([np.roll(places, by, axis) - places for axis in (0, 1) for by in (-1, 1)])[:, 1:-1, 1:-1]
        nearest, usual = np.fmin.reduce(gaps), gaps[:, ~suspect]
        # A true cell whose x equals its y is neither on top of a neighbour nor far from them all.
        if (usual > 0).any():
            placed &= ~(suspect & ((nearest == 0) | (nearest > 10 * np.median(usual[usual > 0]))))
    if placed.all():
        return x, y, placed
    space = to_space(np.where(placed, x, np.nan), np.where(placed, y, np.nan), geographic)
    for line in [*space, *space.swapaxes(0, 1)]:
        known = np.isfinite(line[:, 0])
        if 2 <= known.sum() < len(line):
            line[~known] = make_interp_spline(np.flatnonzero(known), line[known], k=1)(np.flatnonzero(~known))
    new_x, new_y = from_space(space, geographic)
    return np.where(placed, x, new_x), np.where(placed, y, new_y), placed


def to_space(x: FloatArray, y: FloatArray, geographic: bool) -> FloatArray:
    """Places as vectors along a last axis, which can be averaged across the date line and the poles."""
    return cartesian(np.column_stack([x.ravel(), y.ravel()]), geographic).reshape(*x.shape, -1)


def from_space(space: FloatArray, geographic: bool) -> tuple[FloatArray, FloatArray]:
    """The x and y of vectors like those of `to_space`."""
    x, y = space[..., 0], space[..., 1]
    return (
        (np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(space[..., 2], np.hypot(x, y)))) if geographic else (x, y)
    )


def _once_round(longitudes: FloatArray) -> int:
    """How many columns come before a global file starts on its meridians again, which rounding may have shifted."""
    travelled = np.unwrap(longitudes, period=360) - longitudes[0]
    steps = np.diff(travelled)
    if len(steps) < 2 or not ((steps > 0).all() or (steps < 0).all()):
        return len(longitudes)
    return int((np.abs(travelled) < 360 - np.abs(steps).min() / 4).sum())


def _check_coordinates(x: FloatArray, y: FloatArray, geographic: bool) -> None:
    if min(x.shape + y.shape) < (1 if x.ndim == 1 else 2):
        raise InputError("The field has no cells, or is a single line of a curvilinear grid. Give a wider part of it.")
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        raise InputError("Too many of the field's coordinates are missing to tell where its cells are.")
    if geographic and np.abs(y).max() > 90.001:
        raise InputError(f"The field's latitudes reach {np.abs(y).max():g}. Are they longitudes, or not in degrees?")


def _evened(axis: FloatArray, stored_as: np.dtype[np.generic]) -> FloatArray:
    """An axis that is even but for single precision, made exactly even, so that rounding decides no link."""
    axis = axis.astype(np.float64)
    even = np.linspace(axis[0], axis[-1], len(axis))
    rounding = 2 * np.finfo(np.float32).eps * max(360, np.abs(axis).max())
    return even if stored_as == np.float32 and np.abs(axis - even).max() <= rounding else axis


def _position(values: FloatArray, axis: FloatArray) -> FloatArray:
    if len(axis) == 1:
        return np.where(np.isclose(values, axis[0], rtol=SINGLE), 0.0, -1.0)
    extended = np.concatenate([[2 * axis[0] - axis[1]], axis, [2 * axis[-1] - axis[-2]]])
    return np.round(np.interp(values, extended, np.arange(-1.0, len(axis) + 1)), 9)
