"""The time mean of a variable at the cell centres, reading no more of the files than that takes."""

import itertools
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.progress import progress_bar
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.sources.currents.axes import axis_of, is_time, other_axes
from flowgraph.sources.currents.components import Medium
from flowgraph.sources.currents.coordinates import Dims, Layout, grid_axes
from flowgraph.sources.currents.files import Files
from flowgraph.sources.currents.grid import Grid
from flowgraph.sources.currents.levels import level_position
from flowgraph.sources.currents.missing import (
    HUGE,
    failed,
    never_written,
    outside_valid_range,
    quality_flags,
    undeclared_fills,
)
from flowgraph.sources.currents.steps import TimeChoice, Timeline

_VALUES_AT_ONCE = 4_000_000


@dataclass(frozen=True, eq=False)
class Mean:
    """A variable's mean in each cell, NaN where it has none, and how many of its points lack some time steps."""

    values: FloatArray
    n_incomplete: int


@dataclass(eq=False)
class _Screen:
    """Blanks what is no measurement in the batches of one variable, and tells of it once at the end."""

    largest: float
    keep_flagged: bool
    counts: Counter[str] = field(default_factory=Counter)
    invalid: set[float] = field(default_factory=set)
    failing: dict[Hashable, None] = field(default_factory=dict)

    def __call__(self, batch: xr.DataArray, values: FloatArray, flags: Sequence[xr.DataArray]) -> FloatArray:
        values[never_written(batch, values)] = np.nan
        if not self.keep_flagged:
            outside = outside_valid_range(batch, values)
            self.invalid.update(np.unique(values[outside])[:3].tolist())
            self._blank("invalid", values, outside)
        self._blank("fill", values, undeclared_fills(values, self.largest))
        self.counts["all"] += int(np.isfinite(values).sum())
        for flag in [] if self.keep_flagged else flags:
            if self._blank("failed", values, failed(flag).set_dims(batch.sizes).to_numpy() & np.isfinite(values)):
                self.failing[flag.name] = None
        return values

    def _blank(self, reason: str, values: FloatArray, which: BoolArray) -> int:
        values[which] = np.nan
        self.counts[reason] += (count := int(which.sum()))
        return count

    def report(self, name: Hashable) -> None:
        counts = self.counts
        if counts["fill"]:
            warn(
                f"{name} has {counted(counts['fill'], 'value')} that cannot be true, such as -999 or 9999. "
                "They are taken as a fill value that the file does not declare."
            )
        # One value outside the range is the file's way to mark what is missing, and two may tell land from gaps.
        if len(self.invalid) > 2:
            warn(
                f"Left out {counted(counts['invalid'], 'value')} of {name} outside the valid range that the file "
                'declares. If that range is wrong, pass flagged="keep".'
            )
        if counts["failed"]:
            warn(
                f"Left out {counts['failed']:,} of the {counted(counts['all'], 'value')} of {name}, which the quality "
                f'flags mark as failed: {listed(self.failing)}. To use them, pass flagged="keep".'
            )


@dataclass(eq=False)
class MeanReader:
    """Reads variables on one grid, at one choice of time and depth. `components` names u and v."""

    files: Files
    layout: Layout
    grid: Grid
    components: tuple[str, str]
    medium: Medium | None
    time: TimeChoice
    depth: float | None
    keep_flagged: bool
    _levels: dict[Hashable, int] = field(default_factory=dict)

    @property
    def dataset(self) -> xr.Dataset:
        """Every variable once, for its attributes."""
        return self.files.outline

    def check_choices(self) -> None:
        """Refuse a time or a depth that the velocities have no axis for, and files that are not one series."""
        u, v = self.components
        for name in self.components:
            self.files.check_alike(name)
        timeline = self._timeline(u)
        level = other_axes(self.dataset[u], grid_axes(self.dataset, u))[1]
        for argument, choice, axis in (("time", self.time, timeline), ("depth", self.depth, level)):
            if choice is not None and axis is None:
                raise InputError(f"{argument}={choice!r} was given, but {u} has no {argument} axis. Leave it out.")
        if len(self.files.parts) == 1:
            return
        lines = [timeline, self._timeline(v)]
        counts = [
            len(line.steps if line else self.files.holding(name)) for name, line in zip((u, v), lines, strict=True)
        ]
        dates = [line.dates if line else None for line in lines]
        if counts[0] != counts[1] or (None not in dates and dates[0] != dates[1]):
            raise InputError(
                f"The files do not hold {u} and {v} at the same times: {u} has {counted(counts[0], 'step')}, and {v} "
                f"has {counts[1]:,}. Give both components for every time."
            )
        if timeline is not None and timeline.n_repeated:
            titles = list(self.files.holding(u))
            if unused := [title for number, title in enumerate(titles) if number not in timeline.steps[:, 0]]:
                raise InputError(
                    f"Every time of {u} in {listed(unused)} is in another file too. Files are joined along time, so "
                    "give one run of the model, at one depth."
                )
            warn(
                f"The files repeat {counted(timeline.n_repeated, 'time step')}. Each counts once, from its first file."
            )

    def mean(self, name: Hashable, *, largest: float = HUGE) -> Mean:
        """The mean of a measurement, without its fills, its failed values and those beyond ±`largest`."""
        self.files.check_alike(name)
        screen = _Screen(largest, self.keep_flagged)
        # A blank face is a coast, and nothing flows through it.
        mean = self._mean(name, screen, closed_faces=name in self.components)
        screen.report(name)
        return mean

    def mean_of(self, name: Hashable, change: Callable[[FloatArray], FloatArray | BoolArray]) -> FloatArray:
        """The mean of a function of a mask's or an angle's values, which are taken as they are."""

        def changed(_: xr.DataArray, values: FloatArray, __: Sequence[xr.DataArray]) -> FloatArray:
            return np.where(np.abs(values) < HUGE, change(values), np.nan)

        return self._mean(name, changed, closed_faces=False).values

    def _mean(self, name: Hashable, clean: Callable[..., FloatArray], closed_faces: bool) -> Mean:
        sizes, dims = self.dataset[name].sizes, grid_axes(self.dataset, name)
        in_file = self.grid.file_rows, self.grid.file_columns
        # For each axis, the variable's points on either side of each centre; one point if it is not staggered.
        sides = [
            [np.clip(cells - shift, 0, sizes[dim] - 1) for shift in sorted({int(np.floor(by)), int(np.ceil(by))})]
            for cells, by, dim in zip(in_file, self.layout.offset(name), dims, strict=True)
        ]
        window = {dim: slice(side[-1].min(), side[0].max() + 1) for dim, side in zip(dims, sides, strict=True)}
        shape = [part.stop - part.start for part in window.values()]
        total, count, n_steps = np.zeros(shape), np.zeros(shape, dtype=np.int64), 0
        for batch, flags in self._batches(name, dims, window, max(1, _VALUES_AT_ONCE // total.size)):
            values = clean(batch, batch.to_numpy().astype(np.float64), flags).reshape(-1, *shape)
            total += np.nansum(values, axis=0)
            count += np.isfinite(values).sum(axis=0)
            n_steps += len(values)
        means = _divide(total, count)
        starts = [window[dim].start for dim in dims]
        faces = np.array([means[rows - starts[0], columns - starts[1]] for rows, columns in itertools.product(*sides)])
        known = np.isfinite(faces).sum(axis=0)
        shares = len(faces) * (known > 0) if closed_faces else known
        return Mean(_divide(np.nansum(faces, axis=0), shares), int(((count > 0) & (count < n_steps)).sum()))

    def _batches(
        self, name: Hashable, dims: Dims, window: dict[Hashable, slice], at_once: int
    ) -> Iterator[tuple[xr.DataArray, list[xr.DataArray]]]:
        """A few time steps at a time, with the grid's dimensions last, and their quality flags."""
        parts, timeline = list(self.files.holding(name).values()), self._timeline(name)
        chosen = timeline.chosen(self.time) if timeline else [np.zeros(1, dtype=np.int64)] * len(parts)
        is_component = name in self.components
        with progress_bar(sum(map(len, chosen)), f"Reading {name}", "step") as bar:
            for part, steps in zip(parts, chosen, strict=True):
                variable = part[name]
                time, level = other_axes(variable, dims)
                if level is not None and level not in self._levels:
                    self._levels[level] = level_position(axis_of(variable, level), self.depth, self.medium)
                fixed = {dim: self._levels.get(dim, 0) for dim in variable.dims if dim not in (*dims, time)}
                # A vector fails as a whole, whichever component the flag belongs to.
                owners = self.components if is_component and not self.layout.staggered else [name]
                flags = [part[flag] for flag in quality_flags(part, owners, unclaimed=is_component)]
                for start in range(0, len(steps), at_once):
                    batch = steps[start : start + at_once]
                    where = {**window, **fixed, **({} if time is None else {time: batch})}
                    yield (
                        variable.isel(where).load().transpose(..., *dims),
                        [flag.isel(where, missing_dims="ignore") for flag in flags if {*flag.dims} <= {*variable.dims}],
                    )
                    bar.update(len(batch))

    def _timeline(self, name: Hashable) -> Timeline | None:
        """None for a variable that has no time. One of several files may hold a single step, with a scalar date."""
        dims, axes = grid_axes(self.dataset, name), []
        parts, joined = self.files.holding(name).values(), len(self.files.parts) > 1
        for part in parts:
            time = other_axes(part[name], dims)[0]
            dates = [each for each in part[name].coords.values() if not each.ndim and is_time(each)]
            # A forecast has both the time when it was made and that for which it is valid.
            dates.sort(key=lambda each: (each.name != "valid_time", each.name != "time"))
            if time is not None:
                axes.append(axis_of(part[name], time))
            elif dates and joined and (len(parts) > 1 or name in self.components):
                axes.append(dates[0].reset_coords(drop=True).expand_dims("step"))
        if len(axes) < len(parts) and any(axis.size > 1 for axis in axes):
            raise InputError(f"{name} has a time axis in only some of the files. Leave out those that hold a mean.")
        return Timeline(axes, joined) if len(axes) == len(parts) else None


def _divide(total: FloatArray, count: IntArray) -> FloatArray:
    return np.divide(total, count, out=np.full(total.shape, np.nan), where=count > 0)
