"""The columns in which hydrographic products say what flows into what."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from flowgraph.core.adjacency import components
from flowgraph.core.types import BoolArray, IntArray
from flowgraph.sources.streams.linework import Linework
from flowgraph.sources.streams.reading import is_coastline

# The nodes at a reach's upper and lower end, in NHDPlus and in Arc Hydro.
_NODE_COLUMNS = [("fromnode", "tonode"), ("from_node", "to_node")]
_ID_COLUMNS = ["comid", "nhdplusid", "hydroid"]
# A reach's id, the id of the next reach down, and what that is at an outlet.
_NEXT_COLUMNS = [
    ("hyriv_id", "next_down", 0),  # HydroRIVERS
    ("comid", "nextdownid", 0),  # MERIT-Basins
    ("linkno", "dslinkno", -1),  # TauDEM
    ("hydroid", "nextdownid", -1),  # Arc Hydro
    ("comid", "tocomid", 0),  # NHDPlus
    ("hydroseq", "dnhydroseq", 0),  # NHDPlus
]
# The other products are traced on a grid, where each cell drains to one neighbour and the flow never divides.
_MAY_DIVIDE = {("hydroid", "nextdownid"), ("comid", "tocomid"), ("hydroseq", "dnhydroseq")}
_MINOR_DIVERGENCE = [2, "2"]


@dataclass(frozen=True, eq=False)
class Topology:
    """For each row, a number for the junction at its `upper` and at its `lower` end, or -1 if the row does not say.

    Rows with different `ids` are different reaches, even if a simplified map draws them on top of each other.
    When the columns name the next reach down, `is_last` marks the rows that have none in this table, and
    `may_branch` those that may be side channels, which such columns cannot lead into.
    """

    names: str
    upper: IntArray
    lower: IntArray
    ids: IntArray
    is_last: BoolArray | None = None
    may_branch: BoolArray | None = None
    follows_drawing: bool = False

    @cached_property
    def reaches(self) -> IntArray:
        """A number that the rows between the same two junctions share."""
        return pd.factorize(self.upper * (self.lower.max() + 2) + self.lower)[0]


def find_topology(table: pd.DataFrame, linework: Linework) -> Topology | None:
    """What the table's columns say of its topology, if it has such columns and they join any lines."""
    columns = {str(name).lower(): table.iloc[:, position] for position, name in enumerate(table.columns)}
    flowing = ~is_coastline(table)
    ids = next((columns[name] for name in _ID_COLUMNS if name in columns), None)
    by_node = (
        _from_nodes(columns[upper], columns[lower], ids)
        for upper, lower in _NODE_COLUMNS
        if {upper, lower} <= columns.keys()
    )
    minor = columns["divergence"].isin(_MINOR_DIVERGENCE).to_numpy() if "divergence" in columns else flowing
    by_next = (
        _from_next(columns[own], columns[down], end, flowing, minor if (own, down) in _MAY_DIVIDE else None)
        for own, down, end in _NEXT_COLUMNS
        if {own, down} <= columns.keys()
    )
    nodes = next(filter(_joins_lines, by_node), None)
    if nodes is None or "fromnode" not in columns:
        # Nodes can describe braids, which one next reach cannot. But Arc Hydro's only follow the way that lines are
        # drawn, so they give way when they contradict its NextDownID.
        nexts = next(filter(_joins_lines, by_next), None)
        if nodes is None or (nexts is not None and not _agree(nodes, nexts)):
            nodes = nexts
        elif nexts is None:
            nodes = replace(nodes, follows_drawing=True)
    if nodes is None:
        return None
    # TauDEM joins three inflows with a link of no length. The flow must still pass a row that has no line.
    void = flowing & (nodes.upper >= 0)
    void[linework.rows] = False
    drawn = np.zeros(len(table), dtype=bool)
    drawn[nodes.reaches[linework.rows]] = True
    void &= ~drawn[nodes.reaches]
    if not void.any():
        return nodes
    merged = components(max(nodes.upper.max(), nodes.lower.max()) + 1, nodes.upper[void], nodes.lower[void])
    upper, lower = (np.where(ends < 0, -1, merged[ends]) for ends in (nodes.upper, nodes.lower))
    return replace(nodes, upper=upper, lower=lower)


def _codes(first: pd.Series, second: pd.Series) -> tuple[IntArray, IntArray]:
    """Numbers for the ids in two columns, alike whether they are stored as integers, floats or text. Missing is -1."""
    ids = pd.concat([first, second], ignore_index=True)
    if not pd.api.types.is_numeric_dtype(ids):
        ids = ids.astype("string").str.strip().str.removesuffix(".0").replace("", None)
    codes = ids.factorize()[0].astype(np.int64)
    return codes[: len(first)], codes[len(first) :]


def _from_nodes(uppers: pd.Series, lowers: pd.Series, ids: pd.Series | None) -> Topology:
    upper, lower = _codes(uppers, lowers)
    unknown = (upper < 0) | (lower < 0) | (upper == lower)
    upper, lower = np.where(unknown, -1, upper), np.where(unknown, -1, lower)
    own = np.zeros_like(upper) if ids is None else ids.factorize()[0]
    return Topology(f"{uppers.name} and {lowers.name}", upper, lower, np.where(unknown, -1, own))


def _from_next(
    ids: pd.Series, nexts: pd.Series, end: int, flowing: BoolArray, may_branch: BoolArray | None
) -> Topology:
    upper, lower = _codes(ids, nexts)
    is_last = ~np.isin(lower, upper[flowing & (upper >= 0)]) | (lower == upper) | nexts.isin([end, str(end)]).to_numpy()
    lower = np.where(upper < 0, -1, np.where(is_last, upper + upper.max() + 1, lower))
    return Topology(f"{ids.name} and {nexts.name}", upper, lower, upper, is_last, may_branch)


def _joins_lines(topology: Topology) -> bool:
    return bool(np.isin(topology.lower, topology.upper[topology.upper >= 0]).any())


def _agree(nodes: Topology, nexts: Topology) -> bool:
    """Whether each reach ends at the node where its next one starts."""
    start = np.full(max(nexts.upper.max(), nexts.lower.max()) + 2, -1)
    start[nexts.upper] = nodes.upper
    expected = np.where(nexts.lower < 0, -1, start[nexts.lower])
    return bool(((expected < 0) | (expected == nodes.lower)).all())
