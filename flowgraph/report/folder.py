"""An analysis as a folder of files."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import pandas as pd

from flowgraph.analysis.analysis import Analysis
from flowgraph.core.errors import recorded_warnings
from flowgraph.report import summary
from flowgraph.report.figures import pattern_map
from flowgraph.report.gis import site_geotable, with_label_column, write_layer
from flowgraph.report.ownership import replaceable
from flowgraph.report.page import report_page
from flowgraph.report.staging import staged
from flowgraph.tables.write import write_csv

FILES = (
    "report.html",
    "map.png",
    "eigenvectors.csv",
    "selection.csv",
    "partition.csv",
    "dropped_edges.csv",
    "sites.gpkg",
    summary.NAME,
)


def write_report(analysis: Analysis, folder: str | PathLike[str]) -> Path:
    """Write the files of ``flowgraph run`` in `folder`, and return the path of report.html.

    The files of an earlier report there are replaced, all together or not at all. No other file is touched.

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
    with staged(folder, outdated=replaceable(folder, FILES)) as scratch:
        with recorded_warnings() as messages:
            write_csv(_eigenvectors(analysis), scratch / "eigenvectors.csv")
            if analysis.selections:
                write_csv(_steps(analysis), scratch / "selection.csv")
            if analysis.partition is not None:
                write_csv(analysis.partition.fractions.rename_axis("fraction"), scratch / "partition.csv")
            if analysis.graph is not None and len(dropped := analysis.graph.dropped_edges):
                dropped = pd.DataFrame(dropped).drop(columns="geometry", errors="ignore")
                write_csv(dropped.set_axis(pd.Index(dropped.index, name="edge")), scratch / "dropped_edges.csv")
            write_layer(_sites(analysis), scratch / "sites.gpkg")
        analysis = replace(analysis, warnings=(*analysis.warnings, *messages))
        image = pattern_map(analysis)
        (scratch / "map.png").write_bytes(image)
        (scratch / "report.html").write_text(report_page(analysis, image), encoding="utf-8")
        files = [name for name in FILES if name == summary.NAME or (scratch / name).exists()]
        summary.write_summary(summary.summarize(analysis, files), scratch / summary.NAME)
    return folder / "report.html"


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
    points = analysis._points
    sites = site_geotable(points.table, points.xy, points.crs)
    return with_label_column(pd.concat([sites, *scores, *fitted], axis=1))
