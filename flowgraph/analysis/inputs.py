"""The sites that all inputs share, and the processes and transform that were asked for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.eigen.basis import Basis, check_k
from flowgraph.graph import FlowGraph
from flowgraph.network.site_network import network_of
from flowgraph.tables.align import align, as_table, check_one_order, is_labelled, match_rows
from flowgraph.tables.transform import hellinger, standardize

_FEWEST_SITES = 3


def on_sites(data: Any, sites: pd.Index, name: str) -> pd.DataFrame:
    """The rows of `data` that belong to `sites`, under their labels and in their order. Other rows are named."""
    if not is_labelled(data):
        return align(data, sites, name, "the sites")
    table = as_table(data, name)
    rows = match_rows(sites, table.index, name, "the sites")
    found = rows >= 0
    if not found.any():
        raise InputError(
            f"No label of {name} is that of a site. Its labels are {listed(table.index)}, and the sites' are "
            f"{listed(sites)}. Name the column that holds the labels with site_id=."
        )
    if len(strangers := table.index.delete(rows[found])):
        warn(
            f"Left out {counted(len(strangers), 'row')} of {name} with no site of that label: {listed(strangers, 10)}."
        )
    return table.iloc[rows[found]].set_axis(sites[found])


def shared_rows(sites: pd.Index, tables: Mapping[str, Any]) -> tuple[pd.Index, dict[str, pd.DataFrame]]:
    """The sites that have a complete row in each of the tables that are not None, and those rows."""
    check_one_order(sites, *tables.values())
    shared, found = np.ones(len(sites), dtype=bool), {}
    for name, data in tables.items():
        if data is None:
            continue
        table = found[name] = on_sites(data, sites, name)
        if len(absent := sites[~sites.isin(table.index)]):
            warn(f"Left out {counted(len(absent), 'site')} with no row in {name}: {listed(absent, 10)}.")
        shared &= sites.isin(_complete_rows(table, name))
    sites = sites[shared]
    if found and len(sites) < _FEWEST_SITES:
        raise InputError(
            f"Only {counted(len(sites), 'site')} ({listed(sites) or 'none'}) can be used, and a model needs at least "
            f"{_FEWEST_SITES}. Check that {' and '.join(found)} label their rows like the sites."
        )
    return sites, {name: table.loc[sites] for name, table in found.items()}


def _complete_rows(table: pd.DataFrame, name: str) -> pd.Index:
    missing = table.isna()
    incomplete = missing.any(axis=1)
    if incomplete.any():
        where = f"missing values in {name} ({listed(table.columns[missing.any()])})"
        fix = "If an empty cell means 0, write 0" if name == "the response" else "Fill them in"
        advice = f"{fix}; or leave those columns out."
        sites = counted(int(incomplete.sum()), "site")
        if len(table) - incomplete.sum() < _FEWEST_SITES:
            raise InputError(
                f"There are {where} at {sites} of {len(table):,}: {listed(table.index[incomplete])}. {advice}"
            )
        warn(f"Left out {sites} with {where}: {listed(table.index[incomplete], 10)}. {advice}")
    return table.index[~incomplete]


def transformed(response: pd.DataFrame, transform: str) -> pd.DataFrame:
    check_choice("transform", transform, ["hellinger", "standardize", "none"])
    return (
        response if transform == "none" else {"hellinger": hellinger, "standardize": standardize}[transform](response)
    )


def named_processes(graph: FlowGraph, process: str) -> dict[str, FlowGraph]:
    """The graph of each process that `process` stands for, by name. The symmetric one ignores its direction."""
    check_choice("process", process, ["downstream", "upstream", "both", "symmetric", "all"])
    kind = network_of(graph).kind
    if kind.backward is None and process == "upstream":
        raise InputError('A tree has one direction, descent, so process="upstream" means nothing. Leave it out.')
    processes = {}
    if process in ("downstream", "both", "all"):
        processes[kind.forward.name] = graph
    if process in ("upstream", "both", "all") and kind.backward is not None:
        processes[kind.backward.name] = graph.reverse()
    if process in ("symmetric", "all"):
        processes["symmetric"] = graph
    return processes


def symmetric_basis(graph: FlowGraph, k: int | None = None) -> Basis:
    """The patristic MEM, by length where there are lengths.

    A phylogeny gets PVR: most pairs of its tips are equally far apart, so rounding would decide a threshold's links.
    """
    has_lengths = "length" in network_of(graph).edges
    if not has_lengths:
        warn("The edges have no lengths, so the symmetric process measures distance by the number of edges.")
    if network_of(graph).kind.tips_equidistant:
        check_k(k)
        return graph.pvr(count_edges=not has_lengths)[:k]
    return graph.mem(count_edges=not has_lengths, k=k)
