"""Lines that lie on top of each other, and would pass for a braid or a cycle."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from flowgraph.core.errors import counted, listed
from flowgraph.core.tolerances import SINGLE
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.sources.streams.findings import Finding
from flowgraph.sources.streams.geometry import firsts, ranges, totals
from flowgraph.sources.streams.linework import Linework, Runs, find_runs
from flowgraph.sources.streams.topology import Topology
from flowgraph.tables.labels import label_order


class Repeats(NamedTuple):
    """Which lines are `copies` to leave out, and which of those are `opposed` to the line that stays."""

    copies: BoolArray
    opposed: BoolArray

    @staticmethod
    def none(linework: Linework) -> "Repeats":
        return Repeats(*np.zeros((2, len(linework.rows)), dtype=bool))


def repeated_lines(linework: Linework, table: pd.DataFrame, topology: Topology | None) -> Repeats:
    """The lines that repeat another one, in either direction, unless the columns tell them apart."""
    lines = np.arange(len(linework.rows))
    alone = Runs(lines, np.ones(len(lines), dtype=bool), np.zeros_like(lines), linework.tails, linework.heads)
    return _repeats(linework, alone, table, topology, 0)


def repeated_runs(linework: Linework, table: pd.DataFrame, topology: Topology | None, thickness: float) -> Repeats:
    """The lines that repeat a stretch of river which was cut at other places, or moved by less than `thickness`."""
    inflows, outflows = linework.degrees
    if outflows.max() <= 1:
        return Repeats.none(linework)  # Two ways from one node to another begin with a fork.
    runs = find_runs(linework.tails, linework.heads, (inflows == 1) & (outflows == 1))
    return _repeats(linework, runs, table, topology, thickness)


def duplicate_finding(labels: pd.Index, xy: FloatArray, lengths: FloatArray, opposed: BoolArray) -> Finding:
    """The report on the duplicates that were left out."""
    names = labels.unique()
    summary = (
        f"Left out {counted(len(names), 'duplicate line')}, or the part that lies on top of another: {listed(names)}."
    )
    if opposed.any():
        summary += (
            f" The river is drawn both ways at {listed(labels[opposed].unique())}, so its direction there is a guess, "
            "unless outlet= settles it."
        )
    return Finding("duplicate", summary, "left out for lying on top of another line", xy, lengths, labels)


def _repeats(
    linework: Linework, runs: Runs, table: pd.DataFrame, topology: Topology | None, thickness: float
) -> Repeats:
    pairs = np.minimum(runs.tails, runs.heads) * linework.n_nodes + np.maximum(runs.tails, runs.heads)
    parallel = pd.Index(pairs).duplicated(keep=False)
    if not parallel.any():
        return Repeats.none(linework)
    lines = np.flatnonzero(parallel[runs.of_line])
    candidates, member = np.unique(runs.of_line[lines], return_inverse=True)
    origins = linework.node_xy[pairs[runs.of_line[lines]] // linework.n_nodes]
    length, centre = _length_and_centre(linework, lines, member, origins)
    rows = linework.rows[lines[firsts(member)]]
    ids = np.zeros_like(rows) if topology is None else topology.ids[rows]

    # Parallel runs with one length and one centre of mass are one shape, whatever vertices they were drawn with.
    order = np.lexsort((centre @ [1, np.pi], ids, pairs[candidates]))
    measures = np.column_stack([length, centre])[order]
    same = (np.diff(pairs[candidates][order]) == 0) & (np.diff(ids[order]) == 0)
    slack = np.maximum(SINGLE * length[order][1:], thickness / linework.shapes.ruler.scales(origins[:1]).max())
    same &= np.abs(np.diff(measures, axis=0)).max(axis=1) <= slack
    shape = np.empty(len(order), dtype=np.int64)
    shape[order] = np.cumsum(np.insert(~same, 0, True))

    # Of two copies that point opposite ways, keep the one that makes no fork, or else carries on from its neighbours.
    inflows, outflows = linework.degrees
    tails, heads = runs.tails[candidates], runs.heads[candidates]
    forks = inflows[heads] if linework.is_outlet.sum() > linework.is_source.sum() else outflows[tails]
    kept = firsts(shape, forks, -inflows[tails] - outflows[heads], tails, _row_ranks(table, rows))
    copies, opposed = parallel.copy(), np.zeros(len(parallel), dtype=bool)
    copies[candidates[kept]] = False
    opposed[candidates] = (tails != tails[kept][shape - 1]) & (topology is None)
    return Repeats(copies[runs.of_line], opposed[runs.of_line])


def _length_and_centre(
    linework: Linework, lines: IntArray, member: IntArray, origins: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The length on the map of each group of lines, and its centre of mass as seen from its origin."""
    shapes = linework.shapes
    counts = (shapes.last - shapes.first)[lines]
    vertex, group = ranges(shapes.first[lines], counts), np.repeat(member, counts)
    start, end = (shapes.xy[ends] - np.repeat(origins, counts, axis=0) for ends in (vertex, vertex + 1))
    steps = np.hypot(*(end - start).T)
    length = totals(group, steps)
    return length, np.column_stack([np.bincount(group, steps * axis) / length for axis in (start + end).T / 2])


def _row_ranks(table: pd.DataFrame, rows: IntArray) -> IntArray:
    """An order of these rows that shuffling does not change: by their attributes, then by their labels."""
    attributes = pd.DataFrame(table.iloc[rows]).select_dtypes(exclude="geometry").astype(str)
    keys = [attributes.iloc[:, column].factorize(sort=True)[0] for column in range(attributes.shape[1])]
    return np.argsort(np.lexsort((np.argsort(label_order(attributes.index)), *reversed(keys))))
