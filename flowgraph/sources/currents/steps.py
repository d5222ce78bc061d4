"""Which time steps and which level of a variable are read."""

import datetime
import re
import warnings
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import xarray as xr

from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.types import IntArray

_TIME_NAME = re.compile(r".*time.*|t|mt|month|day|date|year|season|step")
_LEVEL_NAME = re.compile(r".*(depth|lev|layer|height|sigma|isobaric|pressure|altitude).*|z|z_?[a-z]|s_rho|s_w|k")
_AIR_PRESSURE = {"pa", "hpa", "mb", "mbar", "millibar", "millibars"}
_POSITIONS = re.compile(r"(-?\d+)?:(-?\d+)?(?::(-?[1-9]\d*))?")
_DATE = re.compile(r"(\d{4})(?:-(\d\d?)(?:-(\d\d?)(?:[T ](\d\d?)(?::(\d\d)(?::(\d\d)(?:\.\d+)?)?)?Z?)?)?)?")
_HOW = 'Give a date ("2020-01"), a range of dates ("2020-01/2020-03") or positions counted from 0 ("0:3").'


def other_axes(variable: xr.DataArray, horizontal: Collection[Hashable]) -> tuple[Hashable | None, Hashable | None]:
    """The variable's time and vertical dimensions. Any further one may have only one entry."""
    rest = [dim for dim in variable.dims if dim not in horizontal]
    longest_first = sorted(rest, key=lambda dim: variable.sizes[dim] == 1)
    time = next((dim for dim in longest_first if _is_time(variable[dim])), None)
    level = next((dim for dim in longest_first if dim != time and _is_level(variable[dim])), None)
    if unknown := [dim for dim in rest if dim not in (time, level) and variable.sizes[dim] > 1]:
        raise InputError(
            f"{variable.name} varies along {listed(unknown)}, which is not its time, its depth or its grid. "
            f"Choose an entry first, as in dataset.isel({unknown[0]}=0), or take the mean."
        )
    return time, level


def horizontal_axes(variable: xr.DataArray) -> list[Hashable]:
    """The dimensions that are neither time nor depth, or the last two of them."""
    dims = [dim for dim in variable.dims if not _is_time(variable[dim]) and not _is_level(variable[dim])]
    return ([dim for dim in dims if variable.sizes[dim] > 1] if len(dims) > 2 else dims)[-2:]


def time_steps(axis: xr.DataArray, time: Any) -> IntArray:
    """The positions on the time axis that `time` selects, in rising order."""
    if time is None:
        steps = np.arange(axis.size)
    else:
        parts = time.split(",") if isinstance(time, str) else time if np.ndim(time) == 1 else [time]
        steps = np.unique([step for part in parts for step in _selected(axis, part)]).astype(np.int64)
    if not len(steps):
        raise InputError(f"There are no time steps to average, with time={time!r}. {_HOW}")
    return steps


def level_position(axis: xr.DataArray, depth: float | None) -> int:
    """The position on the vertical axis of the surface, or of the level nearest to `depth`."""
    has_values = axis.name in axis.coords and axis.dtype.kind in "fiu"
    values = axis.to_numpy().astype(np.float64) if has_values else np.arange(axis.size, dtype=np.float64)
    shares = has_values and axis.size > 1 and "coordinate" in str(axis.attrs.get("standard_name", ""))
    follows_terrain = axis.name in ("s_rho", "s_w") or shares
    if depth is not None:
        if not has_values or (follows_terrain and abs(depth) > 1):
            raise InputError(
                f"The levels of {axis.name} have no fixed depths, so depth={depth:g} cannot be found. "
                f"Choose a level first, as in dataset.isel({axis.name}=0)."
            )
        return _nearest_level(str(axis.name), np.abs(values), abs(depth))
    # ROMS counts its levels from the bottom, and air is at its highest pressure on the ground.
    counted_upwards = axis.name in ("s_rho", "s_w") and values.min() >= 0
    in_air = str(axis.attrs.get("units", "")).lower() in _AIR_PRESSURE
    if counted_upwards or in_air or (shares and "atmosphere" in axis.attrs["standard_name"] and values.max() <= 1):
        return int(values.argmax())
    if not has_values and axis.size > 1:
        warn(f"{axis.name} has no values, so its first level is taken as the surface. Choose another with .isel().")
    return int(np.abs(values).argmin())


def _nearest_level(name: str, levels: Any, depth: float) -> int:
    position = int(np.abs(levels - depth).argmin())
    if not np.isclose(levels[position], depth, rtol=1e-4):
        if depth > 1.1 * levels.max() and depth > 0.5:
            raise InputError(f"depth={depth:g} is beyond the last level of {name}, which is {levels.max():g}.")
        warn(f"{name} has no level at {depth:g}, so the nearest is taken: {levels[position]:g}.")
    return position


def _is_time(axis: xr.DataArray) -> bool:
    return (
        axis.dtype.kind == "M"
        or axis.attrs.get("axis") == "T"
        or " since " in str(axis.attrs.get("units", axis.encoding.get("units", "")))
        or bool(_TIME_NAME.fullmatch(str(axis.name).lower()))
    )


def _is_level(axis: xr.DataArray) -> bool:
    named = _LEVEL_NAME.fullmatch(str(axis.name).lower())
    return axis.attrs.get("axis") == "Z" or "positive" in axis.attrs or bool(named)


def _selected(axis: xr.DataArray, part: Any) -> IntArray:
    if isinstance(part, str):
        part = _parse(part.strip())
    ends = [part.start, part.stop] if isinstance(part, slice) else [part, part]
    if all(end is None or (isinstance(end, int | np.integer) and not isinstance(end, bool)) for end in ends):
        beyond = any(end is not None and abs(end) > axis.size for end in ends) or part == axis.size
        if beyond or not (steps := np.atleast_1d(np.arange(axis.size)[part])).size:
            raise InputError(f"The time axis has {counted(axis.size, 'step')}, and {part} is not among them. {_HOW}")
        return steps
    stamps = _stamps(axis)
    first, last = ("" if end is None else _stamp(end) for end in ends)
    # ISO dates sort as text in every calendar, and a date cut short stands for its whole year, month or day.
    steps = np.flatnonzero([first <= stamp and stamp[: len(last)] <= last for stamp in stamps])
    if not len(steps):
        asked = first if first == last else f"{first}/{last}"
        raise InputError(f"No time step falls in {asked}. The field runs from {min(stamps)} to {max(stamps)}.")
    return steps[:: part.step] if isinstance(part, slice) else steps


def _parse(text: str) -> Any:
    if found := _POSITIONS.fullmatch(text):
        return slice(*(None if end is None else int(end) for end in found.groups()))
    if re.fullmatch(r"-?\d+", text) and not _DATE.fullmatch(text):
        return int(text)
    first, slash, last = text.partition("/")
    return slice(first.strip() or None, last.strip() or None) if slash else text


def _stamp(moment: Any) -> str:
    """A date as the start of "YYYY-MM-DDThh:mm:ss", as far as it was given."""
    is_date = isinstance(moment, str | datetime.date | np.datetime64) or hasattr(moment, "calendar")
    if not is_date or not (found := _DATE.fullmatch(str(moment))):
        raise InputError(f"time={moment!r} is not understood. {_HOW}")
    return "".join(
        f"{mark}{part:0>2}" for mark, part in zip(["", *"--T::"], found.groups(), strict=True) if part is not None
    )


def _stamps(axis: xr.DataArray) -> list[str]:
    dates = axis
    if axis.dtype.kind not in "MO":
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # xarray remarks on which date type it chose; either serves.
                dates = xr.decode_cf(xr.Dataset({"dates": axis.variable.to_base_variable()}))["dates"].load()
        except (ValueError, OverflowError):
            dates = axis
    if dates.dtype.kind not in "MO":
        raise InputError(
            f"The time axis {axis.name} cannot be read as dates (its units are {axis.attrs.get('units')!r}). "
            f'Choose among its {counted(axis.size, "step")} by position, as in time="0:3" for the first three.'
        )
    # Times stored as fractions of a day decode a hair before or after the second that was meant.
    half_second = np.timedelta64(500, "ms") if dates.dtype.kind == "M" else datetime.timedelta(seconds=0.5)
    return [str(date + half_second)[:19].replace(" ", "T") for date in dates.to_numpy()]
