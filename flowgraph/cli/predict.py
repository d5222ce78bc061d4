"""``flowgraph predict``."""

from pathlib import Path
from typing import Any

import pandas as pd
import typer

from flowgraph.analysis.inputs import on_sites, transformed
from flowgraph.analysis.prediction import covariates_at, fit_processes, join_sites
from flowgraph.analysis.screening import screen
from flowgraph.cli.graphs import build_graph, choose_source
from flowgraph.cli.options import Flowlines, Processes, Source, Tables
from flowgraph.cli.tables import Reader
from flowgraph.core.errors import InputError, warn
from flowgraph.network.site_network import network_of
from flowgraph.report.gis import site_geotable
from flowgraph.report.ownership import replaceable
from flowgraph.report.predictions import FILES, write_predictions
from flowgraph.sources.streams.build import reach_midpoints
from flowgraph.sources.streams.reading import read_flowlines
from flowgraph.tables.labels import match_labels
from flowgraph.tables.points import Points, read_points


def run_prediction(
    flowlines: Flowlines, source: Source, tables: Tables, processes: Processes, at: Path | None, out: Path
) -> None:
    kind, value, options = choose_source(flowlines, source)
    reader = Reader(tables, flowlines)
    replaceable(out, FILES, [*reader.paths(), *([at] if at else [])])
    if tables.response is None and not tables.columns:
        raise InputError("There is nothing to predict. Give --response, or name columns of the sites with --columns.")
    sites = reader.sites()
    if at is not None and (sites is None or kind not in ("streams", "currents", "azimuth", "sites")):
        raise InputError(
            "--at adds points to those of --sites, alone or with --streams, --currents or --azimuth. "
            "Without it, every site of the graph is predicted, whether it has a response or not."
        )

    if sites is None or (at is None and kind != "streams"):
        graph = build_graph(kind, value, options, sites, reader)
        own = graph.sites if sites is None else sites
        places = _places(graph)
        labels = places.index
        response, habitat = on_sites(reader.response(own), labels, "the response"), reader.habitat(own)
    else:
        lines = read_flowlines(value, options.pop("layer", None)) if kind == "streams" else None
        targets, places = _targets(at, lines, reader)
        joined = join_sites(read_points(sites), targets, getattr(lines, "crs", None), "at " if at else "reach ")
        graph = build_graph(kind, value if lines is None else lines, options, joined.points, reader)
        labels, renamed = joined.targets, pd.Series(joined.sampled, sites.index)
        response = on_sites(reader.response(sites), sites.index, "the response").rename(index=renamed)
        if (habitat := reader.habitat(sites)) is not None:
            rows = match_labels(labels, habitat.index)
            name = "the flowlines" if at is None else f"the points of {at.name}"
            there = habitat.iloc[rows] if at and (rows >= 0).all() else covariates_at(targets.table, habitat, name)
            here = habitat.iloc[match_labels(habitat.index, labels) < 0] if at else habitat
            habitat = pd.concat(
                [on_sites(here, sites.index, "the habitat").rename(index=renamed), there.set_axis(labels)]
            )

    if at is not None and kind != "streams":
        warn(
            "The points of --at are linked to their neighbours like any site, so the model and its error depend on "
            "which points are asked for."
        )
    habitat, response = screen(response, habitat), transformed(response, tables.transform)
    model = fit_processes(graph, response, habitat, processes.process, processes.edge_weights)
    accuracy = write_predictions(model, response, places, labels, out)
    typer.echo(f"{model!r}\n\n{accuracy} Open {out / FILES[0]} in a GIS, or look at {out / FILES[1]}.")


def _places(graph: Any) -> pd.DataFrame:
    if isinstance(graph, pd.DataFrame):
        points = read_points(graph)
        return site_geotable(points.table, points.xy, points.crs)
    return site_geotable(graph.sites, network_of(graph).site_xy, network_of(graph).crs)


def _targets(at: Path | None, lines: Any, reader: Reader) -> tuple[Points, pd.DataFrame]:
    """Where to predict, and the features that get the predictions: the given points, or the flowlines themselves."""
    if at is None:
        midpoints = reach_midpoints(lines)
        return read_points(midpoints, site_id=False), lines.loc[midpoints.index].rename_axis("reach")
    points = read_points(reader.whole(at))
    return points, site_geotable(points.table, points.xy, points.crs or getattr(lines, "crs", None))
