"""report.html: one file that needs no network."""

from base64 import b64encode
from functools import partial

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from flowgraph.analysis.analysis import Analysis
from flowgraph.analysis.findings import describe_data, findings
from flowgraph.report.figures import one_for_each, render
from flowgraph.report.methods import methods_paragraph, references

_HEADINGS = {
    "n_eigenvectors": "Eigenvectors",
    "n_candidates": "Positive",
    "global_adj_r2": "Adjusted R², all positive",
    "n_selected": "Selected",
    "adj_r2": "Adjusted R²",
    "r2": "R²",
    "morans_i": "Moran's I",
    "aicc": "AICc",
}


def report_page(analysis: Analysis, pattern_map: bytes) -> str:
    environment = Environment(
        loader=PackageLoader("flowgraph.report"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters |= {"png": _png, "cells": _cells}
    selections, partition, methods = analysis.selections, analysis.partition, methods_paragraph(analysis)
    if selections:
        paths = one_for_each(list(selections), [selection.plot for selection in selections.values()])
    else:
        paths = one_for_each(
            list(analysis.bases), [partial(basis.plot, "spectrum") for basis in analysis.bases.values()]
        )
    return environment.get_template("report.html").render(
        analysis=analysis,
        data=describe_data(analysis),
        findings=findings(analysis),
        pattern_map=pattern_map,
        paths=paths,
        diagram=None if partition is None else render(partition.plot, size=(6.4, 4.8)),
        methods=methods,
        references=references(methods),
    )


def _png(image: bytes) -> str:
    return f"data:image/png;base64,{b64encode(image).decode()}"


def _cells(table: pd.DataFrame | pd.Series) -> list[list[str]]:
    """The headings, then the rows, as text."""
    table = pd.DataFrame(table)

    def text(value: float, column: str) -> str:
        if pd.isna(value):
            return "–"
        return format(value, ".3g" if column == "p" else ",.0f" if column.startswith("n_") else ".3f").replace("-", "−")

    rows = [[str(label), *map(text, row, table.columns)] for label, *row in table.itertuples()]
    return [["", *(_HEADINGS.get(column, column) for column in table.columns)], *rows]
