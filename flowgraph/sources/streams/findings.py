"""What was repaired, dropped or doubted on the way from flowlines to a graph."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from flowgraph.core.errors import counted, listed
from flowgraph.core.types import BoolArray, FloatArray
from flowgraph.sources.streams.geometry import Ruler, firsts, totals
from flowgraph.sources.streams.linework import Linework


@dataclass(frozen=True, eq=False)
class Finding:
    """One kind of problem, and every place where it occurs.

    `summary` is the whole warning, or the error if the finding is `fatal`. `note` describes one place, after the label
    of its line or site if there are `labels`. `sizes` are distances or lengths.
    """

    kind: str
    summary: str
    note: str = ""
    xy: FloatArray = field(default_factory=lambda: np.empty((0, 2)))
    sizes: FloatArray = field(default_factory=lambda: np.empty(0))
    labels: pd.Index | None = None
    fatal: bool = False


def place(xy: FloatArray) -> str:
    """A point, with enough digits to find it on a map."""
    return f"({xy[0]:.9g}, {xy[1]:.9g})"


def sized_places(xy: FloatArray, sizes: FloatArray, ruler: Ruler, most: int = 3) -> str:
    """The first few places, each with its size."""
    shown = listed([f"{ruler.amount(size)} at {place(point)}" for point, size in zip(xy[:most], sizes, strict=False)])
    return shown if len(xy) <= most else f"{shown} and {len(xy) - most:,} more"


def about_lines(kind: str, summary: str, note: str, linework: Linework, which: BoolArray, labels: pd.Index) -> Finding:
    """A finding with a place for each input row among these lines. `summary` has gaps for their count and names."""
    lines = np.flatnonzero(which)
    lengths = totals(linework.rows[lines], linework.shapes.lengths[lines])
    lines = lines[firsts(linework.rows[lines])]
    names, xy = labels[linework.rows[lines]], linework.shapes.middles(lines)
    shown = [f"{name} at {place(point)}" for name, point in zip(names[:5], xy, strict=False)]
    summary = summary.format(counted(len(lines), "line"), listed([*shown, *lines[5:]]))
    return Finding(kind, summary, note, xy, lengths[linework.rows[lines]], names)


def about_places(kind: str, summary: str, note: str, xy: FloatArray, noun: str = "place") -> Finding:
    """A finding at these places. `summary` has gaps for their count and their coordinates."""
    summary = summary.format(counted(len(xy), noun), listed([*map(place, xy[:5]), *xy[5:]]))
    return Finding(kind, summary, note, xy, np.zeros(len(xy)))
