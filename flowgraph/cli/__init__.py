"""The command: arguments in, files out. Nothing heavy loads until a command runs."""

import atexit
import gc
from pathlib import Path
from typing import Annotated

import typer

from flowgraph import __version__
from flowgraph.cli.console import command
from flowgraph.cli.options import Modelling, Out, Predicting, River, Source, Tables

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
def run(river: River, tables: Tables, modelling: Modelling, source: Source, out: Out) -> None:
    """Find what shapes the response, and write a report.

    Is there a pattern along the network? Does it follow the flow? Does the habitat matter? How well is a site
    predicted that was left out? Give one source of direction, such as --streams, --terrain, --currents or --tree.
    """
    from flowgraph.cli.run import run_analysis

    run_analysis(river, source, tables, modelling, out)


@command(app, "predict --streams rivers.gpkg --sites sites.csv --response lab.csv --columns nitrate --out maps")
def predict(river: River, tables: Tables, asked: Predicting, source: Source, out: Out) -> None:
    """Predict the response at every reach, with 95% intervals, and write a report.

    It takes the inputs of run. Several rows for a site are repeated visits.
    """
    from flowgraph.cli.predict import run_prediction

    run_prediction(river, source, tables, asked, out)


@command(app, "check --streams rivers.gpkg --sites sites.csv --out checked")
def check(
    river: River,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A folder for the problems' places and map.")] = None,
) -> None:
    """Diagnose flowlines or terrain, and the sites on them. Changes nothing.

    It reports basins, gaps, cycles, directions and snap distances.
    """
    from flowgraph.cli.check import run_check

    run_check(river, out)


@command(app, "demo --out doubs")
def demo(out: Out = Path("flowgraph-demo")) -> None:
    """Run the whole job on the fish of the Doubs basin."""
    from flowgraph.cli.run import run_analysis
    from flowgraph.datasets import folder

    doubs = folder() / "doubs"
    run_analysis(
        River(streams=doubs / "streams.gpkg", sites=doubs / "sites.csv"),
        Source(),
        Tables(response=doubs / "fish.csv", env=doubs / "environment.csv", transform="hellinger"),
        Modelling(edge_weights="sqrt_length"),
        out,
    )


def main() -> None:
    # A large map is millions of geometries, and at its usual pace the garbage collector would visit them many times.
    gc.set_threshold(100_000, 50, 100)
    atexit.register(gc.freeze)
    app(prog_name="flowgraph")
