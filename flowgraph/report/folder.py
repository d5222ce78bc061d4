"""An analysis as a folder of files."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import pandas as pd

from flowgraph.analysis.analysis import Analysis
from flowgraph.analysis.prediction import Prediction
from flowgraph.core.errors import InputError, recorded_warnings
from flowgraph.core.types import FilePath
from flowgraph.network.site_network import network_of
from flowgraph.report import summary
from flowgraph.report.gis import TERRAIN, with_label_column, write_layer, write_layers
from flowgraph.report.ownership import files_of_earlier_run, replaceable
from flowgraph.report.page import analysis_page, pattern_map
from flowgraph.report.predictions import write_predictions
from flowgraph.report.staging import staged
from flowgraph.sources.covariates import source_layers
from flowgraph.tables.write import write_csv

FILES = (
    "report.html",
    "map.png",
    "eigenvectors.csv",
    "selection.csv",
    "partition.csv",
    "dropped_edges.csv",
    "sites.gpkg",
    TERRAIN,
    summary.NAME,
)


def write_report(analysis: Analysis | Prediction, folder: FilePath) -> Path:
    """Write the files of ``flowgraph run`` or of ``flowgraph predict``.

    The files of an earlier report of the same kind are replaced, all together or not at all. No other file is touched.

    Parameters
    ----------
    analysis : Analysis or Prediction
        What `analyze` or `predict` gave.
    folder : path
        It is made if it does not exist.

    Returns
    -------
    Path
        The page to open: report.html, or predictions.html.

    Examples
    --------
    >>> import flowgraph as fg
    >>> import tempfile
    >>> analysis = fg.analyze(fg.FlowGraph.from_edges([("a", "c"), ("b", "c"), ("c", "d")]))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fg.write_report(analysis, folder).name
    'report.html'
    """
    folder = Path(folder).expanduser()
    if isinstance(analysis, Prediction):
        return write_predictions(analysis, folder)
    if not isinstance(analysis, Analysis):
        raise InputError(f"write_report takes the result of fg.analyze or fg.predict, not a {type(analysis).__name__}.")
    layers = {} if analysis.graph is None else source_layers(network_of(analysis.graph))
    with staged(folder, outdated=replaceable_files(folder, bool(layers))) as scratch:
        with recorded_warnings() as messages:
            write_csv(_eigenvectors(analysis), scratch / "eigenvectors.csv")
            if analysis.selections:
                write_csv(_steps(analysis), scratch / "selection.csv")
            if analysis.partition is not None:
                write_csv(analysis.partition.fractions.rename_axis("fraction"), scratch / "partition.csv")
            if (
                analysis.graph is not None
                and (dropped := network_of(analysis.graph).dropped) is not None
                and len(dropped)
            ):
                dropped = pd.DataFrame(dropped).drop(columns="geometry", errors="ignore")
                write_csv(dropped.set_axis(pd.Index(dropped.index, name="edge")), scratch / "dropped_edges.csv")
            write_layer(_sites(analysis), scratch / "sites.gpkg")
            write_layers(layers, scratch / TERRAIN)
        analysis = replace(analysis, warnings=(*analysis.warnings, *messages))
        maps = pattern_map(analysis)
        (scratch / "map.png").write_bytes(maps.png)
        (scratch / "report.html").write_text(analysis_page(analysis, maps), encoding="utf-8")
        files = [name for name in FILES if name == summary.NAME or (scratch / name).exists()]
        summary.write_summary(summary.summarize(analysis, files), scratch / summary.NAME)
    return folder / "report.html"


def replaceable_files(folder: Path, has_terrain: bool, inputs: Collection[Path] = ()) -> list[str]:
    """The files of an earlier run in `folder`. Another command's terrain is left alone, unless this run has its own."""
    has_terrain = has_terrain or TERRAIN in files_of_earlier_run(folder)
    return replaceable(folder, [name for name in FILES if name != TERRAIN or has_terrain], inputs)


def _eigenvectors(analysis: Analysis) -> pd.DataFrame:
    table = pd.concat([basis.vectors.add_prefix(f"{name}_") for name, basis in analysis.bases.items()], axis=1)
    return table.rename_axis(table.index.name or "site")


def _steps(analysis: Analysis) -> pd.DataFrame:
    steps = {
        name: selection.steps.rename_axis("vector").reset_index() for name, selection in analysis.selections.items()
    }
    numbered = {name: table.set_axis(table.index + 1) for name, table in steps.items()}
    return pd.concat(numbered, names=["process", "step"])


def _sites(analysis: Analysis) -> pd.DataFrame:
    """The sites' own columns, the scores on the first three axes of each model, then its fitted values."""
    models = {name: selection.model for name, selection in analysis.selections.items() if selection.selected}
    scores = [model.scores("fitted_sites").iloc[:, :3].add_prefix(f"{name}_") for name, model in models.items()]
    fitted = [model.fitted.add_prefix(f"{name}_fitted_") for name, model in models.items()]
    if not analysis.selections:
        scores = [basis.vectors.iloc[:, :3].add_prefix(f"{name}_") for name, basis in analysis.bases.items()]
    return with_label_column(pd.concat([analysis.sites, *scores, *fitted], axis=1))
