"""From the flags to a graph."""

import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from flowgraph.cli.messages import flag
from flowgraph.cli.options import River, Source
from flowgraph.cli.tables import Reader
from flowgraph.core.errors import InputError, listed
from flowgraph.graph import FlowGraph
from flowgraph.tables.names import find_column, similar_columns

# Each source of direction, with the other flags that mean something to it.
_OPTIONS = {
    "streams": ("layer", "flow", "outlet", "tolerance", "max_snap", "snap_by", "cycles"),
    "terrain": ("kind", "min_area", "outlet", "max_snap"),
    "edges": ("cycles",),
    "tree": ("which", "root"),
    "currents": (
        *("u", "v", "vectors", "time", "depth", "pick", "land", "flagged"),
        *("max_angle", "neighbors", "threshold", "cycles"),
    ),
    "azimuth": ("lateral", "neighbors", "threshold"),
    "connectivity": ("threshold", "cycles"),
    "time": (),
    "sites": (),
}


def input_files(*groups: Any) -> list[Path]:
    """Every file that the groups of flags may name."""
    values = [value for group in groups for value in asdict(group).values()]
    texts = [each for value in values for each in (value if isinstance(value, list) else [value])]
    return [Path(each) for each in texts if isinstance(each, str | Path) and os.path.isfile(each)]


def choose_source(river: River, source: Source) -> tuple[str, Any, dict[str, Any]]:
    """The one source that the flags name, its value and its options. A flag that would be ignored is refused."""
    given = {name: value for name, value in (asdict(river) | asdict(source)).items() if value not in (None, [])}
    given = {name: value for name, value in given.items() if name not in ("site_id", "sites_sheet", "upstream")}
    kinds = [kind for kind in _OPTIONS if kind in given]
    if not kinds:
        raise InputError(f"Nothing says where the sites are. Give one of {', '.join(map(flag, _OPTIONS))}.")
    kind, value = kinds[0], given.pop(kinds[0])
    if kind != "tree":
        given.pop("sites", None)
    if unused := [flag(name) for name in given if name not in _OPTIONS[kind]]:
        raise InputError(f"{listed(unused)} cannot be used with {flag(kind)}. Leave out one or the other.")
    if kind == "azimuth" and river.sites is None:
        raise InputError("--azimuth links sites by their coordinates. Give them with --sites.")
    if "outlet" in given:
        given["outlet"] = _outlets(given["outlet"])
    if given.get("which", "").isdecimal():
        given["which"] = int(given["which"])
    return kind, value[0] if kind == "currents" and len(value) == 1 else value, given


def _outlets(texts: list[str]) -> Any:
    if len(texts) == 1 and Path(texts[0]).is_file():
        return Path(texts[0])
    pairs = [text.replace(",", " ").split() for text in texts]
    try:
        return [(float(x), float(y)) for x, y in pairs]
    except ValueError:
        return texts


def build_graph(kind: str, value: Any, options: Mapping[str, Any], sites: pd.DataFrame | None, reader: Reader) -> Any:
    """The graph on `sites`, a table or None; or the sites themselves, when nothing gives them a direction."""
    site_id = reader.site_id if sites is None else None
    if kind == "streams":
        return FlowGraph.from_streams(value, sites, site_id=site_id, **options)
    if kind == "terrain":
        return FlowGraph.from_terrain(value, sites, site_id=site_id, **options)
    if kind == "currents":
        variables = reader.field_variables(value, sites)
        return FlowGraph.from_currents(value, sites, site_id=site_id, variables=variables, **options)
    if kind == "edges":
        return FlowGraph.from_edges(value, sites, **options)
    if kind == "tree":
        return FlowGraph.from_tree(value, **options)
    if kind == "azimuth":
        return FlowGraph.from_points(sites, value, **options)
    if kind == "connectivity":
        return FlowGraph.from_connectivity(value, coords=sites, **options)
    if kind == "time":
        return FlowGraph.from_times(_times(value, sites, reader))
    return sites


def own_columns(sites: pd.DataFrame | None, graph: FlowGraph | pd.DataFrame) -> pd.DataFrame:
    """The columns that --columns and --env-columns can pick without a file: the user's, then those of the graph."""
    if not isinstance(graph, FlowGraph):
        return graph
    added = graph.sites
    if sites is None:
        return added
    if not added.index.isin(sites.index).all():
        return sites
    return sites.join(
        pd.DataFrame(added).select_dtypes(exclude="geometry").drop(columns=sites.columns, errors="ignore")
    )


def _times(text: str, sites: pd.DataFrame | None, reader: Reader) -> pd.Series:
    """The dates in a file of their own, or in a column of the sites or of the response, which may be its labels."""
    if Path(text).is_file():
        table = reader.whole(Path(text))
        named = [column for name in ("time", "date", "year") for column in similar_columns(table.columns, name)]
        if not named and table.shape[1] > 1:
            raise InputError(
                f"Call the column of dates in {Path(text).name} time or date. It has {listed(table.columns)}."
            )
        return table[(named or table.columns)[0]] if table.shape[1] else table.index.to_series()
    if sites is not None:
        table = sites
    elif reader.tables.response is not None:
        table = reader.whole(reader.tables.response, reader.tables.sheet)
    else:
        raise InputError(f"There is no file {text}. To use a column of that name, give --sites or --response.")
    column = find_column([table.index.name, *table.columns], text, "the response" if sites is None else "the sites")
    reader.reserved.append(column)
    return table[column] if column in table else table.index.to_series()
