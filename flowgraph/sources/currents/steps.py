"""Which time steps of a field are read."""

import datetime
import re
import warnings
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import cftime
import numpy as np
import xarray as xr

from flowgraph.core.arguments import is_whole
from flowgraph.core.errors import InputError, counted
from flowgraph.core.types import IntArray

Moment: TypeAlias = str | int | slice | datetime.date | np.datetime64
TimeChoice: TypeAlias = Moment | Sequence[Moment] | None

_POSITIONS = re.compile(r"(-?\d+)?:(-?\d+)?(?::(-?[1-9]\d*))?")
_DATE = re.compile(r"(\d{4})(?:-(\d\d?)(?:-(\d\d?)(?:[T ](\d\d?)(?::(\d\d)(?::(\d\d)(?:\.\d+)?)?)?Z?)?)?)?")
_HOW = 'Give a date ("2020-01"), a range of dates ("2020-01/2020-03") or positions counted from 0 ("0:3").'


class Timeline:
    """The time steps of a variable in all its files. If the field is `joined` from several, they go by date.

    Attributes
    ----------
    steps
        A row for each step: the number of its file, and its position there.
    dates, n_repeated
        If there are several files and their times can be read: the date of each step, and how many came again.
    """

    def __init__(self, axes: Sequence[xr.DataArray], joined: bool) -> None:
        self._axes, self._joined = axes, joined
        self.steps = np.array([(file, step) for file, axis in enumerate(axes) for step in range(axis.size)], np.int64)
        self.n_repeated = 0
        self.dates: list[str] | None = None
        each = [_stamps(axis) for axis in axes] if joined else [None]
        if None not in each:
            dates, first = np.unique([stamp for stamps in each for stamp in stamps or ()], return_index=True)
            self.n_repeated = len(self.steps) - len(first)
            self.dates, self.steps = dates.tolist(), self.steps[first]

    def chosen(self, time: TimeChoice) -> list[IntArray]:
        """For each file, the positions on its time axis that `time` selects, in rising order."""
        steps = self.steps
        if time is not None:
            parts = time.split(",") if isinstance(time, str) else time if isinstance(time, Iterable) else [time]
            steps = steps[np.unique([step for part in parts for step in self._selected(part)]).astype(np.int64)]
        if not len(steps):
            raise InputError(f"There are no time steps to average, with time={time!r}. {_HOW}")
        return [np.sort(steps[steps[:, 0] == file, 1]) for file in range(len(self._axes))]

    def _selected(self, part: Moment) -> IntArray:
        size = len(self.steps)
        asked = _parse(part.strip()) if isinstance(part, str) else part
        span = asked if isinstance(asked, slice) else slice(asked, asked)
        ends = [span.start, span.stop]
        if all(end is None or is_whole(end) for end in ends):
            beyond = any(is_whole(end) and abs(end) > size for end in ends) or asked == size
            if beyond or not (steps := np.arange(size)[[asked] if is_whole(asked) else span]).size:
                raise InputError(f"The time axis has {counted(size, 'step')}, and {asked} is not among them. {_HOW}")
            return steps
        axis = self._axes[0]
        stamps = self.dates if self._joined else _stamps(axis)
        if stamps is None:
            raise InputError(
                f"The time axis {axis.name} cannot be read as dates (its units are {axis.attrs.get('units')!r}). "
                f'Choose among its {counted(size, "step")} by position, as in time="0:3" for the first three.'
            )
        first, last = ("" if end is None else _stamp(end) for end in ends)
        # ISO dates sort as text in every calendar, and a date cut short stands for its whole year, month or day.
        steps = np.flatnonzero([first <= stamp and stamp[: len(last)] <= last for stamp in stamps])
        if not len(steps):
            period = first if first == last else f"{first}/{last}"
            raise InputError(f"No time step falls in {period}. The field runs from {min(stamps)} to {max(stamps)}.")
        return steps[:: span.step]


def _parse(text: str) -> Moment:
    if found := _POSITIONS.fullmatch(text):
        return slice(*(None if end is None else int(end) for end in found.groups()))
    if re.fullmatch(r"-?\d+", text) and not _DATE.fullmatch(text):
        return int(text)
    first, slash, last = text.partition("/")
    return slice(first.strip() or None, last.strip() or None) if slash else text


def _stamp(moment: object) -> str:
    """A date as the start of "YYYY-MM-DDThh:mm:ss", as far as it was given."""
    is_date = isinstance(moment, str | datetime.date | np.datetime64 | cftime.datetime)
    if not is_date or not (found := _DATE.fullmatch(str(moment))):
        raise InputError(f"time={moment!r} is not understood. {_HOW}")
    return "".join(
        f"{mark}{part:0>2}" for mark, part in zip(["", *"--T::"], found.groups(), strict=True) if part is not None
    )


def _stamps(axis: xr.DataArray) -> list[str] | None:
    """The dates of a time axis as text, or None if it has none that can be read."""
    dates = axis
    if axis.dtype.kind not in "MO":
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # xarray remarks on which date type it chose; either serves.
                dates = xr.decode_cf(xr.Dataset({"dates": axis.variable.to_base_variable()}))["dates"].load()
        except (ValueError, OverflowError):
            dates = axis
    if dates.dtype.kind != "M" and not all(isinstance(date, datetime.date | cftime.datetime) for date in dates.values):
        return None
    # Times stored as fractions of a day decode a hair before or after the second that was meant.
    half_second = np.timedelta64(500, "ms") if dates.dtype.kind == "M" else datetime.timedelta(seconds=0.5)
    return [str(date + half_second)[:19].replace(" ", "T") for date in dates.to_numpy()]
