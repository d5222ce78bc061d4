"""``flowgraph check``."""

from pathlib import Path

import typer

from flowgraph.cli.graphs import build_graph, choose_source, input_files
from flowgraph.cli.messages import with_flags
from flowgraph.cli.options import River, Source, Tables
from flowgraph.cli.tables import Reader
from flowgraph.core.errors import InputError
from flowgraph.network.site_network import network_of
from flowgraph.report.figures import render
from flowgraph.report.gis import TERRAIN, write_layer, write_layers
from flowgraph.report.ownership import replaceable
from flowgraph.report.staging import staged
from flowgraph.sources.covariates import upstream_covariates
from flowgraph.sources.streams.diagnosis import check_streams

_PLACES, _MAP = "problems.gpkg", "problems.png"


def run_check(river: River, out: Path | None) -> None:
    if river.streams is None and river.terrain is None:
        raise InputError("There is nothing to check. Give the flowlines with --streams, or a raster with --terrain.")
    kind, value, options = choose_source(river, Source())
    reader, outdated = Reader(Tables(), river), []
    if out is not None:
        outdated = replaceable(out, [_PLACES, _MAP, *[TERRAIN] * (kind == "terrain")], input_files(river))
    sites = reader.sites()
    site_id = river.site_id if sites is None else None
    if kind == "terrain":
        from flowgraph.sources.terrain.build import check_terrain_layers

        diagnosis, layers = check_terrain_layers(value, sites, site_id=site_id, **options)
    else:
        diagnosis, layers = check_streams(value, sites, site_id=site_id, **options), {}
    typer.echo(_with_flags_by_paragraph(repr(diagnosis)))
    if river.upstream and diagnosis.ok:
        network = network_of(build_graph(kind, value, options, sites, reader))
        above, sentences = upstream_covariates(network, river.upstream)
        typer.echo(f"\n{' '.join(sentences)}\n{above.to_string(max_rows=12, float_format='{:.4g}'.format)}")
        if "catchments" in layers:
            layers["catchments"] = layers["catchments"].join(above, rsuffix="_upstream")
    if out is not None:
        problems = diagnosis.problems
        with staged(out, outdated) as scratch:
            write_layer(problems.assign(message=problems["message"].map(with_flags)), scratch / _PLACES)
            write_layers(layers, scratch / TERRAIN)
            (scratch / _MAP).write_bytes(render(diagnosis.plot, size=(8, 6.5)).png)
        to_open = [str(out / name) for name, table in ((_PLACES, problems), (TERRAIN, layers)) if len(table)]
        typer.echo(f"\nThe map is {out / _MAP}." + (f" Open {' and '.join(to_open)} in a GIS." if to_open else ""))


def _with_flags_by_paragraph(text: str) -> str:
    """Each paragraph has a cause of its own, which must stay."""
    return "\n\n".join(map(with_flags, text.split("\n\n")))
