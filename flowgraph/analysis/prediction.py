"""Sampled sites and the points to predict as one set of sites, and the mixed model on them."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from flowgraph.analysis.inputs import named_processes, symmetric_basis
from flowgraph.core.errors import InputError, listed
from flowgraph.eigen.mem import dbmem
from flowgraph.graph import FlowGraph
from flowgraph.models.mixed.model import MixedModel, mixed_model
from flowgraph.network.site_network import network_of
from flowgraph.tables.labels import match_labels
from flowgraph.tables.names import similar_columns
from flowgraph.tables.points import Points


@dataclass(frozen=True, eq=False)
class JoinedSites:
    """Points for one graph. `sampled` and `targets` hold the labels that the two sets have among them."""

    points: gpd.GeoDataFrame
    sampled: pd.Index
    targets: pd.Index


def join_sites(sampled: Points, targets: Points, crs: Any, prefix: str) -> JoinedSites:
    """Both sets in one CRS: `crs`, else that of either. Targets get `prefix` if the sets' labels could be confused."""
    crs = crs or sampled.crs or targets.crs
    first, second = sampled.table.index, targets.table.index
    if first.dtype != second.dtype or (match_labels(first, second) >= 0).any():
        first, second = first.astype(str), prefix + second.astype(str)
    shapes = []
    for points in (sampled, targets):
        if points.xy.shape[1] != 2:
            raise InputError("Sites and prediction points need two coordinates each: x and y, or lon and lat.")
        own = gpd.points_from_xy(*points.xy.T, crs=points.crs or crs)
        shapes.append(np.asarray(own if own.crs == crs else own.to_crs(crs)))
    labels = first.append(second).rename("site")
    return JoinedSites(gpd.GeoDataFrame(geometry=np.concatenate(shapes), index=labels, crs=crs), first, second)


def covariates_at(targets: pd.DataFrame, habitat: pd.DataFrame, name: str) -> pd.DataFrame:
    """The habitat's columns among the targets' own."""
    found = {column: similar_columns(targets.columns, column) for column in habitat.columns}
    if absent := [column for column, alike in found.items() if not alike]:
        raise InputError(
            f"A prediction needs the habitat at its place, and {name} have no {listed(absent)}. "
            "Add it there, predict at points that have it, or leave it out of the habitat."
        )
    return pd.DataFrame({column: targets[alike[0]] for column, alike in found.items()})


def fit_processes(
    graph: Any, response: pd.DataFrame, covariates: pd.DataFrame | None, process: str | None, edge_weights: str | None
) -> MixedModel:
    """The mixed model with a random effect for each process of a graph, or for the dbMEM of bare sites.

    `edge_weights` is as the command takes it: by default "sqrt_length", or "none" where the edges have no lengths.
    """
    if not isinstance(graph, FlowGraph):
        if process not in (None, "symmetric", "all"):
            raise InputError(f'Sites with no network have no direction, so process="{process}" cannot be modelled.')
        return mixed_model(response, {"symmetric": dbmem(graph).positive()}, covariates=covariates)
    network = network_of(graph)
    edge_weights = edge_weights or ("sqrt_length" if "length" in network.edges else "none")
    # On a chain the two directions are one model.
    named = named_processes(graph, process or ("downstream" if network.kind.dated else "both"))
    processes = {
        name: symmetric_basis(each).positive() if name == "symmetric" else each for name, each in named.items()
    }
    return mixed_model(
        response, processes, covariates=covariates, edge_weights=None if edge_weights == "none" else edge_weights
    )
