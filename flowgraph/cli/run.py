"""``flowgraph run``."""

from dataclasses import asdict, replace
from pathlib import Path

import typer

from flowgraph.analysis.analysis import analyze
from flowgraph.cli.graphs import build_graph, choose_source
from flowgraph.cli.messages import with_flags
from flowgraph.cli.options import Flowlines, Modelling, Processes, Source, Tables
from flowgraph.cli.tables import Reader
from flowgraph.core.errors import recorded_warnings
from flowgraph.core.progress import progress_bar
from flowgraph.report.folder import FILES, write_report
from flowgraph.report.ownership import replaceable


def run_analysis(
    flowlines: Flowlines, source: Source, tables: Tables, processes: Processes, modelling: Modelling, out: Path
) -> None:
    kind, value, options = choose_source(flowlines, source)
    reader = Reader(tables, flowlines)
    replaceable(out, FILES, reader.paths())
    with recorded_warnings() as messages, progress_bar(3, "Building the graph", "step") as bar:
        sites = reader.sites()
        graph = build_graph(kind, value, options, sites, reader)
        bar.set_description("Modelling", refresh=False)
        bar.update()
        own = graph.sites if sites is None else sites
        analysis = analyze(
            graph,
            reader.response(own),
            environment=reader.habitat(own),
            process=processes.process,
            edge_weights=None if processes.edge_weights == "none" else processes.edge_weights,
            k=modelling.k,
            transform=tables.transform,
            method=modelling.method,
            alpha=modelling.alpha,
            permutations=modelling.permutations,
            seed=modelling.seed,
            n_jobs=modelling.jobs,
        )
        bar.set_description("Writing the report", refresh=False)
        bar.update()
        given = asdict(flowlines) | asdict(source) | asdict(tables)
        # File names without their folders, so that a report can be shared.
        inputs = {name: getattr(each, "name", each) for name, each in given.items() if each and name != "transform"}
        warnings = tuple(dict.fromkeys(map(with_flags, messages)))
        page = write_report(replace(analysis, settings={**analysis.settings, "inputs": inputs}, warnings=warnings), out)
    typer.echo(f"{with_flags(repr(analysis))}\n\nOpen {page} for the maps, the methods and the details.")
