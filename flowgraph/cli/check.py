"""``flowgraph check``."""

from pathlib import Path

import typer

from flowgraph.cli.graphs import choose_source
from flowgraph.cli.messages import with_flags
from flowgraph.cli.options import Flowlines, Source, Tables
from flowgraph.cli.tables import Reader
from flowgraph.core.errors import InputError
from flowgraph.report.figures import render
from flowgraph.report.gis import write_layer
from flowgraph.report.ownership import replaceable
from flowgraph.report.staging import staged
from flowgraph.sources.streams.diagnosis import check_streams

_PLACES, _MAP = "problems.gpkg", "problems.png"


def run_check(flowlines: Flowlines, out: Path | None) -> None:
    if flowlines.streams is None:
        raise InputError("There is nothing to check. Give the flowlines with --streams.")
    _, lines, options = choose_source(flowlines, Source())
    reader = Reader(Tables(), flowlines)
    if out is not None:
        replaceable(out, [_PLACES, _MAP], reader.paths())
    sites = reader.sites()
    diagnosis = check_streams(lines, sites, site_id=flowlines.site_id if sites is None else None, **options)
    typer.echo(with_flags(repr(diagnosis)))
    if out is not None:
        problems = diagnosis.problems
        with staged(out) as scratch:
            write_layer(problems.assign(message=problems["message"].map(with_flags)), scratch / _PLACES)
            (scratch / _MAP).write_bytes(render(diagnosis.plot, size=(8, 6.5)))
        typer.echo(f"\nThe map is {out / _MAP}." + (f" Open {out / _PLACES} in a GIS." if len(problems) else ""))
