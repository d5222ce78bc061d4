"""The command: arguments in, files out. Nothing heavy loads until a command runs."""

from pathlib import Path
from typing import Annotated

import typer

from flowgraph import __version__
from flowgraph.cli.console import command
from flowgraph.cli.options import Flowlines, Modelling, Out, Processes, Source, Tables

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"flowgraph {__version__}")
        raise typer.Exit


@app.callback()
def _flowgraph(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Model what a directional process does to ecological data: a river, a current, descent. Try: flowgraph demo"""


@command(app, "run --streams rivers.gpkg --sites sites.csv --response fish.csv --transform hellinger --out results")
def run(
    flowlines: Flowlines, source: Source, tables: Tables, processes: Processes, modelling: Modelling, out: Out
) -> None:
    """Select an eigenvector model for each process, partition them, and write a report."""
    from flowgraph.cli.run import run_analysis

    run_analysis(flowlines, source, tables, processes, modelling, out)


@command(app, "demo --out doubs")
def demo(out: Out = Path("flowgraph-demo")) -> None:
    """Run the whole job on the fish of the Doubs basin."""
    from flowgraph.cli.run import run_analysis
    from flowgraph.datasets import folder

    doubs = folder() / "doubs"
    run_analysis(
        Flowlines(streams=doubs / "streams.gpkg", sites=doubs / "sites.csv"),
        Source(),
        Tables(response=doubs / "fish.csv", env=doubs / "environment.csv", transform="hellinger"),
        Processes(edge_weights="sqrt_length"),
        Modelling(),
        out,
    )


@command(app, "check --streams rivers.gpkg --sites sites.csv --out checked")
def check(
    flowlines: Flowlines,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A folder for the problems' places and map.")] = None,
) -> None:
    """Diagnose flowlines and sites: basins, gaps, cycles, directions, snap distances. Changes nothing."""
    from flowgraph.cli.check import run_check

    run_check(flowlines, out)


@command(app, "predict --streams rivers.gpkg --sites sites.csv --response lab.csv --columns nitrate --out maps")
def predict(
    flowlines: Flowlines,
    source: Source,
    tables: Tables,
    processes: Processes,
    out: Out,
    at: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The points to predict. By default, every reach.")
    ] = None,
) -> None:
    """Predict the response along the network, with 95% intervals, from a mixed model."""
    from flowgraph.cli.predict import run_prediction

    run_prediction(flowlines, source, tables, processes, at, out)


def main() -> None:
    app(prog_name="flowgraph")
