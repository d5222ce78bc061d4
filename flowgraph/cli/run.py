"""``flowgraph run``."""

from dataclasses import asdict, replace
from pathlib import Path

import typer

from flowgraph.analysis.analysis import analyze
from flowgraph.cli.graphs import build_graph, choose_source, input_files, own_columns
from flowgraph.cli.messages import with_flags
from flowgraph.cli.options import Modelling, River, Source, Tables
from flowgraph.cli.tables import Reader
from flowgraph.core.errors import recorded_warnings
from flowgraph.core.progress import progress_bar
from flowgraph.report.folder import replaceable_files, write_report


def run_analysis(river: River, source: Source, tables: Tables, modelling: Modelling, out: Path) -> None:
    kind, value, options = choose_source(river, source)
    reader = Reader(tables, river)
    # Refuse now what would be refused after the work.
    replaceable_files(out, kind == "terrain", input_files(river, source, tables))
    with recorded_warnings() as messages, progress_bar(3, "Building the graph", "step") as bar:
        sites = reader.sites()
        graph = build_graph(kind, value, options, sites, reader)
        bar.set_description("Modelling", refresh=False)
        bar.update()
        own = own_columns(sites, graph)
        analysis = analyze(
            graph,
            reader.response(own),
            environment=reader.habitat(own),
            upstream=river.upstream or None,
            flow_weights=modelling.flow_weights,
            process=modelling.process,
            edge_weights=None if modelling.edge_weights == "none" else modelling.edge_weights,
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
        given = asdict(river) | asdict(source) | asdict(tables)
        inputs = {name: _shareable(name, each) for name, each in given.items() if each and name != "transform"}
        if (answers := analysis.answers) is not None:
            answers = answers.assign(explanation=answers["explanation"].map(with_flags))
        warnings = tuple(dict.fromkeys(map(with_flags, messages)))
        analysis = replace(
            analysis, answers=answers, settings={**analysis.settings, "inputs": inputs}, warnings=warnings
        )
        page = write_report(analysis, out)
    typer.echo(f"{analysis!r}\n\nOpen {page} for the maps, the methods and the details.")


def _shareable(name: str, value: object) -> object:
    """A flag's value with its files by name alone, so that a report can be shared."""
    if isinstance(value, list) and name in ("currents", "upstream"):
        names = [Path(each).name for each in value]
        return names[0] if len(names) == 1 else names
    return value.name if isinstance(value, Path) else value
