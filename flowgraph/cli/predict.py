"""``flowgraph predict``."""

from dataclasses import replace
from pathlib import Path

import typer

from flowgraph.analysis.prediction import predict
from flowgraph.analysis.targets import distinct_sites
from flowgraph.cli.graphs import build_graph, choose_source, input_files, own_columns
from flowgraph.cli.messages import with_flags
from flowgraph.cli.options import Predicting, River, Source, Tables
from flowgraph.cli.tables import Reader
from flowgraph.core.errors import InputError, recorded_warnings
from flowgraph.core.progress import progress_bar
from flowgraph.report.folder import write_report
from flowgraph.report.gis import TERRAIN
from flowgraph.report.ownership import replaceable
from flowgraph.report.predictions import FILES

_TAKING_POINTS = ("streams", "terrain", "currents", "azimuth", "sites")


def run_prediction(river: River, source: Source, tables: Tables, asked: Predicting, out: Path) -> None:
    kind, value, options = choose_source(river, source)
    trials = int(asked.trials) if asked.trials and asked.trials.isdecimal() else asked.trials
    reader = Reader(tables, river, visits=True, trials=trials if isinstance(trials, str) else None)
    replaceable(out, [*FILES, TERRAIN] if kind == "terrain" else FILES, input_files(river, source, tables, asked))
    if tables.response is None and not tables.columns:
        raise InputError("There is nothing to predict. Give --response, or name columns of the sites with --columns.")
    with recorded_warnings() as messages, progress_bar(2, "Predicting", "step") as bar:
        visits = reader.sites()
        sites = None if visits is None else distinct_sites(visits)
        if asked.at is not None and (sites is None or kind not in _TAKING_POINTS):
            raise InputError(
                "--at adds points to those of --sites, alone or with --streams, --terrain, --currents or --azimuth. "
                "Without it, every site of the graph is predicted, whether it has a response or not."
            )
        at = None if asked.at is None else reader.whole(asked.at)
        if sites is None or kind not in _TAKING_POINTS or (kind == "currents" and at is None):
            where = build_graph(kind, value, options, sites, reader)
            own, at, options = own_columns(sites, where), where.sites.index, {}
        else:
            where = own = sites
            if kind == "currents" and (variables := reader.field_variables(value, sites)):
                own = own_columns(sites, build_graph(kind, value, options, sites, reader))
                options["variables"] = variables
            options |= {} if kind == "sites" else {kind: value}
        if visits is not None and sites is not None and len(visits) > len(sites):
            own = visits.join(own.drop(columns=sites.columns))
        prediction = predict(
            where,
            reader.response(own),
            at=at,
            environment=reader.habitat(own),
            upstream=river.upstream or None,
            family=asked.family,
            trials=trials,
            flow_weights=asked.flow_weights,
            process=asked.process,
            edge_weights=asked.edge_weights,
            transform=tables.transform,
            n_jobs=asked.jobs,
            **options,
        )
        bar.set_description("Writing the report", refresh=False)
        bar.update()
        page = write_report(replace(prediction, warnings=tuple(dict.fromkeys(map(with_flags, messages)))), out)
    typer.echo(f"{prediction!r}\n\nOpen {page} for the maps and the methods, or {out / FILES[1]} in a GIS.")
