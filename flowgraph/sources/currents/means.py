"""The time mean of a variable at the cell centres, reading no more of the file than that takes."""

import itertools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from flowgraph.core.errors import InputError, counted, warn
from flowgraph.core.progress import progress_bar
from flowgraph.core.types import FloatArray, IntArray
from flowgraph.sources.currents.coordinates import Dims, grid_axes, stagger
from flowgraph.sources.currents.grid import Grid
from flowgraph.sources.currents.steps import level_position, other_axes, time_steps

_VALUES_AT_ONCE = 4_000_000
_FILL = 1e19


@dataclass(frozen=True, eq=False)
class Mean:
    """A variable's mean in each cell, NaN where it has none, and how many of its points lack some time steps."""

    values: FloatArray
    n_incomplete: int


class MeanReader:
    """Reads variables on one grid, at one choice of time and depth."""

    def __init__(self, dataset: xr.Dataset, dims: Dims, grid: Grid, time: Any, depth: float | None) -> None:
        self.dataset, self.dims, self.grid = dataset, dims, grid
        self._time, self._depth = time, depth
        self._levels: dict[Hashable, int] = {}

    def check_choices(self, name: str) -> None:
        """Refuse a time or a depth that this variable has no axis for."""
        axes = other_axes(self.dataset[name], grid_axes(self.dataset, name))
        for argument, choice, axis in zip(("time", "depth"), (self._time, self._depth), axes, strict=True):
            if choice is not None and axis is None:
                raise InputError(f"{argument}={choice!r} was given, but {name} has no {argument} axis. Leave it out.")

    def mean(self, name: Hashable, *, largest: float = _FILL, closed_faces: bool = False) -> Mean:
        """Values beyond ±`largest` are missing. With `closed_faces`, a blank face is a coast and counts as 0."""
        variable, dims = self.dataset[name], grid_axes(self.dataset, name)
        offset = stagger(self.dataset, name, self.dims)
        # For each axis, the variable's points on either side of each centre; one point if it is not staggered.
        sides = [
            [
                np.clip(cells - shift, 0, variable.sizes[dim] - 1)
                for shift in sorted({int(np.floor(by)), int(np.ceil(by))})
            ]
            for cells, by, dim in zip((self.grid.file_rows, self.grid.file_columns), offset, dims, strict=True)
        ]
        window = {dim: slice(side[-1].min(), side[0].max() + 1) for dim, side in zip(dims, sides, strict=True)}
        total, count, n_steps = self._sums(variable.isel(window), dims, largest)
        means = _divide(total, count)
        starts = [window[dim].start for dim in dims]
        faces = np.array([means[rows - starts[0], columns - starts[1]] for rows, columns in itertools.product(*sides)])
        known = np.isfinite(faces).sum(axis=0)
        shares = len(faces) * (known > 0) if closed_faces else known
        return Mean(_divide(np.nansum(faces, axis=0), shares), int(((count > 0) & (count < n_steps)).sum()))

    def _sums(self, variable: xr.DataArray, dims: Dims, largest: float) -> tuple[FloatArray, IntArray, int]:
        time, level = other_axes(variable, dims)
        if level is not None and level not in self._levels:
            self._levels[level] = level_position(variable[level], self._depth)
        steps = np.zeros(1, dtype=np.int64) if time is None else time_steps(variable[time], self._time)
        fixed = {dim: self._levels.get(dim, 0) for dim in variable.dims if dim not in (*dims, time)}
        shape = [variable.sizes[dim] for dim in dims]
        total, count, n_absurd = np.zeros(shape), np.zeros(shape, dtype=np.int64), 0
        at_once = max(1, _VALUES_AT_ONCE // total.size)
        with progress_bar(len(steps), f"Reading {variable.name}", "step") as bar:
            for batch in np.split(steps, range(at_once, len(steps), at_once)):
                part = variable.isel(fixed if time is None else {**fixed, time: batch}).load()
                values = part.transpose(..., *dims).to_numpy().astype(np.float64).reshape(-1, *shape)
                sizes = np.abs(values)
                known = sizes <= largest
                n_absurd += int(((sizes > largest) & (sizes < _FILL)).sum())
                total += np.where(known, values, 0).sum(axis=0)
                count += known.sum(axis=0)
                bar.update(len(batch))
        if n_absurd:
            warn(
                f"{variable.name} has {counted(n_absurd, 'value')} beyond ±{largest:g}, too fast for water or air. "
                "They are taken as a fill value that the file does not declare."
            )
        return total, count, len(steps)


def _divide(total: FloatArray, count: IntArray) -> FloatArray:
    return np.divide(total, count, out=np.full(total.shape, np.nan), where=count > 0)
