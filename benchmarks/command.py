"""The command as a user meets it: starting up, and a continent from file to report."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stdout
from functools import partial
from io import StringIO
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from benchmarks.measure import Memory, Row, peak_memory, side_by_side
from benchmarks.streams import random_river


def python(*arguments: str) -> None:
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)


def run_in_this_process(arguments: list[str]) -> None:
    from flowgraph.cli import app

    with redirect_stdout(StringIO()):
        assert not app(arguments, standalone_mode=False)


def _starting_up() -> Iterator[Row]:
    floor, imported, loaded, helped = side_by_side(
        partial(python, "-c", "import pandas, scipy.sparse"),
        partial(python, "-c", "import flowgraph"),
        partial(python, "-c", "from flowgraph import FlowGraph, select"),
        partial(python, "-m", "flowgraph", "--help"),
    )
    against = "importing pandas and scipy.sparse"
    yield Row("`import flowgraph`", against, imported, floor, at_most=1.5)
    yield Row("`from flowgraph import FlowGraph, select`", against, loaded, floor)
    yield Row("`flowgraph --help`", against, helped, floor, at_most=1.5)


def write_continent(folder: Path) -> list[str]:
    """Write the inputs, with ten responses that follow the map, and return the arguments of the run."""
    lines, sites = random_river(1_000_000, 1000)
    lines.to_file(folder / "streams.gpkg")
    sites.rename_axis("site").reset_index().to_file(folder / "sites.gpkg")
    rng, xy = np.random.default_rng(0), sites.get_coordinates().to_numpy()
    response = np.sin((xy - xy.mean(axis=0)) / xy.std(axis=0) @ rng.normal(size=(2, 10))) + rng.normal(size=(1000, 10))
    pd.DataFrame(response, sites.index.rename("site")).add_prefix("species").to_csv(folder / "response.csv")
    files = {"--streams": "streams.gpkg", "--sites": "sites.gpkg", "--response": "response.csv", "--out": "results"}
    return ["run", "--edge-weights", "sqrt_length", *(f"{flag}={folder / name}" for flag, name in files.items())]


def predicting(run: list[str]) -> list[str]:
    """The arguments that predict one response of that run at every reach."""
    return ["predict", "--columns", "species0", *(argument for argument in run if "=" in argument)]


def _continent() -> Iterator[Row | Memory]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        arguments = write_continent(folder)
        ran, predicted, read = side_by_side(
            partial(python, "-m", "flowgraph", *arguments),
            partial(python, "-m", "flowgraph", *predicting(arguments)),
            partial(gpd.read_file, folder / "streams.gpkg"),
            repeats=2,
        )
        summary = json.loads((folder / "results" / "summary.json").read_text())
        assert summary["n_sites"] == 1000
        assert summary["processes"]["upstream"]["selected"]
        job = "`flowgraph run`, from 1,000,000 reaches and 1,000 sites to the report"
        yield Row(job, "geopandas reading the file", ran, read, at_most=10)
        yield Memory(job, peak_memory(run_in_this_process, arguments), 4)
        means = gpd.read_file(folder / "results" / "predictions.gpkg", columns=["mean"], ignore_geometry=True)["mean"]
        assert means.count() == 1_000_000
        job = "`flowgraph predict`, from 1,000 sites to 1,000,000 reaches and the report"
        yield Row(job, "geopandas reading the file", predicted, read, at_most=10)
        yield Memory(job, peak_memory(run_in_this_process, predicting(arguments)), 4)


def rows() -> Iterator[Row | Memory]:
    yield from _starting_up()
    yield from _continent()
