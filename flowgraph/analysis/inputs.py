"""The sites that all inputs share, and the processes and transform that were asked for."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from flowgraph.core.arguments import check_choice, is_whole
from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.result import detached
from flowgraph.core.types import FilePath, FloatArray, PermutationsLike, Predictors
from flowgraph.eigen.basis import Basis, check_k
from flowgraph.graph import FlowGraph
from flowgraph.network.site_network import network_of
from flowgraph.sources.covariates import upstream_covariates
from flowgraph.tables.align import align, as_table, check_one_order, is_labelled, match_rows
from flowgraph.tables.label_column import settle_labels
from flowgraph.tables.labels import likely_cause
from flowgraph.tables.transform import hellinger, standardize

if TYPE_CHECKING:
    from pyproj import CRS

Upstream: TypeAlias = FilePath | Sequence[FilePath] | None
"""Rasters, or columns of the edges, to be summarised over what lies upstream of each site."""

_FEWEST_SITES = 3
USUAL_DRAWS = 999


@dataclass(frozen=True)
class Testing:
    """How every test of an analysis is made."""

    alpha: float
    permutations: PermutationsLike
    seed: int
    n_jobs: int | None

    @property
    def draws(self) -> int:
        """The number of permutations or simulations, for the tests that take nothing but a number."""
        return int(self.permutations) if is_whole(self.permutations) else USUAL_DRAWS


def on_sites(data: Predictors, sites: pd.Index, name: str, *, visits: bool = False) -> pd.DataFrame:
    """The rows of `data` that belong to `sites`, under their labels and in their order. Other rows are named.

    With `visits`, a site may have several rows, which keep their order.
    """
    if not is_labelled(data):
        return align(data, sites, name, "the sites")
    if visits and isinstance(data, pd.DataFrame | pd.Series) and data.index.has_duplicates:
        codes, labels = data.index.factorize(use_na_sentinel=False)
        known = on_sites(pd.DataFrame({"code": np.arange(len(labels))}, labels), sites, name)["code"]
        site_of_row = pd.Index(known).get_indexer(codes)
        rows = np.argsort(site_of_row, kind="stable")[np.count_nonzero(site_of_row < 0) :]
        return as_table(data.reset_index(drop=True), name).iloc[rows].set_axis(known.index[site_of_row[rows]])
    table = settle_labels(as_table(data, name), sites, name)
    rows = match_rows(sites, table.index, name, "the sites")
    found = rows >= 0
    strangers = table.index.delete(rows[found])
    cause = likely_cause(sites[~found], strangers) if len(strangers) else ""
    if not found.any():
        raise InputError(
            f"No label of {name} is that of a site. Its labels are {listed(table.index)}, and the sites' are "
            f"{listed(sites)}. {cause or 'Name the column that holds the labels with site_id=.'}"
        )
    if len(strangers):
        left_out = f"{counted(len(strangers), 'row')} of {name} with no site of that label: {listed(strangers, 10)}"
        warn(f"Left out {left_out}. {cause}".strip())
    return table.iloc[rows[found]].set_axis(sites[found])


def shared_rows(sites: pd.Index, tables: Mapping[str, Predictors | None]) -> tuple[pd.Index, dict[str, pd.DataFrame]]:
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


def preparation(*tables: object) -> list[str]:
    """What `read_table` substituted and aggregated in the tables, as sentences for a methods paragraph."""
    read = [table for table in tables if isinstance(table, pd.DataFrame | pd.Series)]
    return list(dict.fromkeys(sentence for table in read for sentence in table.attrs.get("methods", ())))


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
        processes[kind.forward] = graph
    if process in ("upstream", "both", "all") and kind.backward is not None:
        processes[kind.backward] = graph.reverse()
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


def with_upstream(
    habitat: pd.DataFrame | None, graph: FlowGraph | None, upstream: Upstream, sampled: pd.Index
) -> tuple[pd.DataFrame | None, list[str]]:
    """The habitat with what lies upstream of each site of the graph, and the sentences that say how that was found."""
    if upstream is None:
        return habitat, []
    if graph is None:
        raise InputError("Sites with no network have nothing upstream of them. Leave out upstream=.")
    wanted = [os.fspath(each) for each in ([upstream] if isinstance(upstream, str | os.PathLike) else upstream)]
    found, sentences = upstream_covariates(network_of(graph), wanted, sampled)
    if habitat is None:
        return (found if found.shape[1] else None), sentences
    if len(twice := found.columns.intersection(habitat.columns)):
        raise InputError(f"The habitat and upstream= both give {listed(twice)}. Rename it, or leave it out of one.")
    return habitat.join(found), sentences


def located(sites: pd.DataFrame, xy: FloatArray | None, crs: "CRS | None") -> pd.DataFrame:
    """The sites with their own geometry, else at `xy`; or as they are, when they have no place on a map."""
    import geopandas as gpd

    if isinstance(sites, gpd.GeoDataFrame) or xy is None or xy.shape[1] != 2:
        return sites
    return gpd.GeoDataFrame(detached(sites), geometry=gpd.points_from_xy(*xy.T), crs=crs)
