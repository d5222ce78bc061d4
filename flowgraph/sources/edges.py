"""An edge table to a network of sites."""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from flowgraph.core.errors import InputError, counted, listed
from flowgraph.core.result import detached
from flowgraph.core.types import FilePath, FloatArray, IntArray, Labels, Places, Table
from flowgraph.network.kind import Kind
from flowgraph.network.site_network import SiteNetwork
from flowgraph.sources.cycles import treat_cycles
from flowgraph.spatial.geometry import distances
from flowgraph.tables.labels import check_unique, label_order, match_labels
from flowgraph.tables.points import Points, index_by_site, read_points
from flowgraph.tables.read import read_records, read_table

if TYPE_CHECKING:
    from pyproj import CRS

# With no flow columns of its own, a table of edges is searched for the usual ones of discharge and drainage area.
EDGES = Kind("edges", "a directed network")

_OTHER_NAMES = [("from", "to"), ("from_node", "to_node"), ("fromnode", "tonode")]


def edge_network(
    edges: FilePath | Table,
    sites: Places | Labels | None = None,
    *,
    source: str = "source",
    target: str = "target",
    coords: Places | Points | None = None,
    cycles: str = "raise",
    nodes: pd.Index | None = None,
) -> SiteNetwork:
    """See `FlowGraph.from_edges`. `nodes` lists all the nodes, for a graph in which some have no edge."""
    table, source, target = _edge_table(edges, source, target)
    ends = pd.concat([table[source], table[target]], ignore_index=True)
    if nodes is None:
        codes, nodes = pd.factorize(ends.to_numpy(dtype=object) if ends.dtype == "category" else ends)
        nodes = _labels(nodes)
        _check_spellings(nodes)
        order = label_order(nodes)
        nodes, codes = nodes[order], np.argsort(order)[codes]
    else:
        codes = nodes.get_indexer(_labels(ends))
    tails, heads = np.split(codes.astype(np.int64), 2)

    attributes = table.drop(columns=[source, target])
    attributes = attributes.rename(columns={"source": "source_attribute", "target": "target_attribute"})
    if "length" not in attributes:
        attributes = attributes.rename(columns={_column_like(attributes, "length"): "length"})
    xy, crs = None, None
    if coords is not None:
        xy, crs = _node_coordinates(coords, nodes)
        if "length" not in attributes:
            geographic = crs is not None and crs.is_geographic
            attributes = attributes.assign(length=distances(xy[tails], xy[heads], geographic=geographic))
    if "length" in attributes and not pd.api.types.is_numeric_dtype(attributes["length"]):
        texts = attributes["length"].map(str).unique()
        raise InputError(f"The edges' length column holds text: {listed(texts)}. Give numbers.")
    site_table, site_nodes = _sites(sites, nodes)
    return treat_cycles(SiteNetwork(EDGES, nodes, tails, heads, attributes, site_table, site_nodes, xy, crs), cycles)


def _labels(values: Iterable[object]) -> pd.Index:
    return pd.Index(
        values if isinstance(values, np.ndarray | pd.Index | pd.Series) else list(values), tupleize_cols=False
    ).rename(None)


def _column_like(table: pd.DataFrame, name: str) -> str:
    """The column called `name`, in any letter case; else `name` itself."""
    alike = [column for column in table.columns if str(column).lower() == str(name).lower()]
    return alike[0] if name not in table and len(alike) == 1 else name


def _edge_table(edges: FilePath | Table, source: str, target: str) -> tuple[pd.DataFrame, str, str]:
    synonyms = _OTHER_NAMES if (source, target) == ("source", "target") else []
    if isinstance(edges, str | PathLike):
        table = read_records(edges, labels=[source, target], synonyms=synonyms)
    elif isinstance(edges, pd.DataFrame | Mapping):
        table = edges if isinstance(edges, pd.DataFrame) else pd.DataFrame(edges)
    else:
        table = pd.DataFrame(list(edges) if isinstance(edges, Iterable) else [])
        if table.shape[1] not in (2, 3):
            raise InputError("The edges must be a file, a table, or a list of (source, target[, length]).")
        table.columns = [source, target, "length"][: table.shape[1]]
        if "length" in table and all(isinstance(each, Mapping) for each in table["length"]):  # As networkx lists edges.
            attributes = pd.DataFrame(table.pop("length").tolist())
            table = table.join(attributes.rename(columns={end: f"{end}_attribute" for end in (source, target)}))
    found = [(_column_like(table, tail), _column_like(table, head)) for tail, head in [(source, target), *synonyms]]
    source, target = next((pair for pair in found if pair[0] in table and pair[1] in table), found[0])
    if absent := [repr(name) for name in (source, target) if name not in table]:
        raise InputError(
            f"The edge table has no column {' or '.join(absent)}; it has {listed(table.columns, 12)}. "
            "Call the columns of the two ends source and target, or from and to."
        )
    if (blank := table[source].isna() | table[target].isna()).any():
        raise InputError(
            f"An end is missing in {counted(int(blank.sum()), 'row')} of the edge table: {listed(table.index[blank])}. "
            "Every edge needs a source and a target. An outlet needs no row of its own."
        )
    return table if table.index.is_unique else table.reset_index(drop=True), source, target


def _check_spellings(nodes: pd.Index) -> None:
    """A node written both as 7 and as "7" would quietly cut the network in two."""
    if nodes.dtype.kind != "O":
        return
    texts = nodes if isinstance(nodes.dtype, pd.StringDtype) else nodes.map(str)
    texts = texts.str.strip().str.replace(r"^(-?\d+)\.0+$", r"\1", regex=True)
    if not texts.is_unique:
        twins = nodes[texts.duplicated(keep=False)]
        raise InputError(
            f"Some nodes are written in two ways: {listed([repr(label) for label in twins], 6)}. "
            "Give the source and target columns one type, without stray spaces."
        )


def _node_coordinates(coords: Places | Points, nodes: pd.Index) -> tuple[FloatArray, "CRS | None"]:
    if isinstance(coords, Mapping):
        coords = pd.DataFrame(list(coords.values()), index=_labels(coords.keys()), columns=["x", "y"])
    points = read_points(coords)
    rows = match_labels(nodes, points.table.index)
    if (rows < 0).any():
        raise InputError(
            f"coords lacks {counted(int((rows < 0).sum()), 'node')}: {listed(nodes[rows < 0])}. "
            "It needs a row for every node, labelled like it."
        )
    return points.xy[rows], points.crs


def _sites(sites: Places | Labels | None, nodes: pd.Index) -> tuple[pd.DataFrame, IntArray]:
    if sites is None:
        return pd.DataFrame(index=nodes.rename("site")), np.arange(len(nodes))
    if isinstance(sites, str | PathLike):
        sites = read_table(sites)
    if isinstance(sites, Mapping):
        sites = pd.DataFrame({"node": list(sites.values())}, index=_labels(sites.keys()))
    elif isinstance(sites, pd.Series):
        sites = _sites_of_series(sites)
    elif isinstance(sites, pd.DataFrame) and _column_like(sites, "node") not in sites.columns[:1]:
        sites = index_by_site(sites, None, "the sites")
    if not isinstance(sites, Iterable):
        raise InputError(f"Give the sites as a list of nodes, a mapping from site to node, or a table, not {sites!r}.")
    table = sites if isinstance(sites, pd.DataFrame) else pd.DataFrame(index=_labels(sites).rename("site"))
    check_unique(table.index, "the sites")
    column = _column_like(table, "node")
    codes, places = pd.factorize(_labels(table[column]) if column in table else table.index, use_na_sentinel=False)
    site_nodes = match_labels(_labels(places), nodes)[codes]
    if (lost := site_nodes < 0).any():
        raise InputError(
            f"No node of the edges was found for {counted(int(lost.sum()), 'site')}: {listed(table.index[lost])}. "
            f"The nodes are {listed(nodes)}. Label each site like its node, or name its node in a column called node."
        )
    return detached(table), site_nodes


def _sites_of_series(sites: pd.Series) -> pd.DataFrame | np.ndarray:
    """A column picked out of a table lists nodes; a Series with labels of its own places its sites on nodes."""
    if sites.index.name is not None or sites.index.dtype.kind != "i":
        return sites.to_frame("node")
    if not sites.index.equals(pd.RangeIndex(len(sites))):
        raise InputError(
            f"The sites are a Series whose index ({listed(sites.index, 3)}) could hold site labels or row numbers. "
            "Give .to_dict() to put those sites on the nodes, or .tolist() to name each site after its node."
        )
    return sites.to_numpy()
