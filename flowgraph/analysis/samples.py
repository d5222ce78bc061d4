"""The response and the covariates of a prediction, by site and by visit, under the labels of its graph."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from flowgraph.analysis.inputs import on_sites
from flowgraph.analysis.screening import screen
from flowgraph.core.errors import InputError, listed, warn
from flowgraph.core.types import Table
from flowgraph.graph import FlowGraph
from flowgraph.tables.align import is_labelled
from flowgraph.tables.labels import match_labels
from flowgraph.tables.names import find_column, similar_columns

if TYPE_CHECKING:
    from flowgraph.analysis.targets import Layout


def is_of_reaches(places: pd.DataFrame) -> bool:
    """Whether the places are lines. They are all of one kind."""
    has_shapes = getattr(places, "active_geometry_name", None) is not None
    return has_shapes and "Line" in places.geometry.iloc[0].geom_type


def _in_graph(table: pd.DataFrame, layout: "Layout") -> pd.DataFrame:
    """Rows of samples under the labels that they have in the graph."""
    return table.set_axis(layout.sampled[layout.samples.index.get_indexer(table.index)])


def observations(
    response: Table, trials: int | str | pd.Series | None, layout: "Layout"
) -> tuple[pd.DataFrame, np.ndarray | None]:
    """The response, with a row for each visit, and the number of trials in each row."""
    samples = layout.samples
    observed = on_sites(response, samples.index, "the response", visits=True)
    if isinstance(trials, str):
        if own := similar_columns(observed.columns, trials):
            trials, observed = observed[own[0]], observed.drop(columns=own[0])
        else:
            trials = samples[find_column(samples.columns, trials, "the response or the sites")]
    if trials is None or np.ndim(trials) == 0:
        return _in_graph(observed, layout), None if trials is None else np.full(len(observed), trials)
    each = on_sites(trials, samples.index, "the trials", visits=True).iloc[:, 0]
    if each.index.has_duplicates and not each.index.equals(observed.index):
        raise InputError("The trials have other visits than the response. Make them a column of its table.")
    return _in_graph(observed, layout), (each if each.index.has_duplicates else each.reindex(observed.index)).to_numpy()


def covariates(
    habitat: Table | None, observed: pd.DataFrame, layout: "Layout"
) -> tuple[pd.DataFrame | None, pd.DataFrame | None, pd.DataFrame | None]:
    """The covariates by site, targets included; those that change between visits; and theirs at the targets."""
    if habitat is None:
        return screen(observed, None), None, None
    there, places = None, layout.places
    if layout.name and not is_of_reaches(places) and is_labelled(habitat):
        table = pd.DataFrame(habitat)
        if table.index.is_unique:
            rows = match_labels(layout.targets, table.index)
            there = table.iloc[rows].set_axis(layout.targets) if (rows >= 0).all() else None
            habitat = table.drop(table.index[rows[rows >= 0]])
    here = _in_graph(on_sites(habitat, layout.samples.index, "the habitat", visits=True), layout)
    here = screen(observed, here)
    assert here is not None
    by_visit = held = None
    if here.index.has_duplicates:
        changing = here.columns[(here.groupby(level=0).nunique() > 1).any()]
        if len(changing) and not here.index.equals(observed.index):
            raise InputError(
                f"The habitat has several values of {listed(changing)} at a site, but not one for each visit of the "
                'response. Put both in one table, or average them with aggregate="mean".'
            )
        if len(changing):
            by_visit = here[changing].reset_index(drop=True)
            held = _held(by_visit, layout)
        here = here.drop(columns=changing).groupby(level=0, sort=False).first()
    if layout.name and here.shape[1]:
        here = pd.concat([here, _columns_of_places(here.columns, layout) if there is None else there[here.columns]])
    return here if here.shape[1] else None, by_visit, held


def _columns_of_places(columns: pd.Index, layout: "Layout") -> pd.DataFrame:
    """The places' own columns of these names, or else those that the graph gave them, as a current field does."""
    tables = [layout.places.set_axis(layout.targets)]
    if isinstance(layout.graph, FlowGraph) and not all(similar_columns(tables[0].columns, name) for name in columns):
        tables.append(layout.graph.sites.loc[layout.targets].dropna(axis=1, how="all"))
    found = {
        name: table[alike[0]]
        for table in tables[::-1]
        for name in columns
        if (alike := similar_columns(table.columns, name))
    }
    if absent := [name for name in columns if name not in found]:
        raise InputError(
            f"A prediction needs the habitat at its place, and {layout.name} have no {listed(absent)}. "
            "Add it there, predict at points that have it, or leave it out of the habitat."
        )
    return pd.DataFrame({name: found[name] for name in columns})


def _held(by_visit: pd.DataFrame, layout: "Layout") -> pd.DataFrame:
    """Covariates of visits at all sites: the places' own columns where they have them, and else the usual value."""
    held = pd.DataFrame(index=layout.sampled.append(layout.targets) if layout.name else layout.sampled)
    for name, column in by_visit.items():
        is_number = pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)
        usual = column.mean() if is_number else column.mode().iloc[0]
        if layout.name and (alike := similar_columns(layout.places.columns, name)):
            held[name] = np.concatenate([np.full(len(layout.sampled), usual), layout.places[alike[0]]])
        else:
            held[name] = usual
            value = f"its mean, {usual:.4g}" if is_number else f"its commonest value, {usual}"
            warn(f"{name} changes between visits, so the predictions are for {value}.")
    return held
