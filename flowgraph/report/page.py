"""The pages of the reports: each one file, with no script, that needs no network."""

from base64 import b64encode
from collections.abc import Callable
from functools import partial

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from flowgraph import __version__
from flowgraph.analysis.analysis import (
    HABITAT,
    Analysis,
    describe_data,
    describe_ecology,
    describe_models,
    leading_process,
    main_pattern,
)
from flowgraph.analysis.questions import VISIBLE
from flowgraph.eigen.basis import scene_of
from flowgraph.plot.triplot import draw_triplot
from flowgraph.plot.variables import draw_fits, rows_size
from flowgraph.report.figures import Picture, plain_number, render, render_maps, titled
from flowgraph.report.methods import methods_paragraph, references
from flowgraph.report.ownership import MARK

_MOST_VARIABLES = 25
# More arrows than these bury the names of the species.
_MOST_ARROWS = 6
_HEADINGS = {
    "n_eigenvectors": "Eigenvectors",
    "n_candidates": "Positive",
    "global_adj_r2": "Adjusted R², all positive",
    "n_selected": "Selected",
    "adj_r2": "Adjusted R²",
    "cross_validated_r2": "R² at sites left out",
    "r2": "R²",
    "morans_i": "Moran's I",
    "aicc": "AICc",
    "share": "Share of the pattern",
    "direction_p": "p of direction, adjusted",
    "p_adjusted": "p, adjusted",
    "lambda": "Pagel's λ",
    "p_lambda": "p of λ",
    "K": "Blomberg's K",
    "p_K": "p of K",
    "estimate": "Effect",
    "se": "Standard error",
    "lower": "95% from",
    "upper": "to",
}


def fill(template: str, methods: str, **values: object) -> str:
    environment = Environment(
        loader=PackageLoader("flowgraph.report"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters |= {"png": _png, "cells": _cells}
    shared = {"methods": methods, "references": references(methods), "mark": MARK, "version": __version__}
    return environment.get_template(template).render(**shared, **values)


def pattern_map(analysis: Analysis) -> Picture:
    scene = scene_of(next(iter(analysis.bases.values())))
    return render_maps(scene, [partial(analysis.plot, name) for name in analysis.bases])


def analysis_page(analysis: Analysis, maps: Picture) -> str:
    selections, partition, answers = analysis.selections, analysis.partition, analysis.answers
    drawings: dict[str, Callable] = {name: selection.plot for name, selection in selections.items()}
    drawings = drawings or {name: partial(basis.plot, "spectrum") for name, basis in analysis.bases.items()}
    variables, fits = analysis.variables, None
    if variables is not None and len(variables) > 1 and variables["share"].notna().any():
        shown = variables[
            [name for name in (*selections, HABITAT) if name in variables and variables[name].max() > VISIBLE]
        ].head(_MOST_VARIABLES)
        shown = shown.rename(columns={name: f"{name} vectors" for name in selections})
        fits = render(partial(draw_fits, shown), size=rows_size(len(shown)))
    return fill(
        "report.html",
        methods_paragraph(analysis),
        result=analysis,
        data=describe_data(analysis),
        answers=[] if answers is None else list(answers.itertuples()),
        maps=maps,
        spots=maps.spots(_site_values(analysis)),
        ecology=describe_ecology(analysis),
        fits=fits,
        direction=None if analysis.direction is None else render(analysis.direction.plot, size=(7.4, 4.2)),
        triplot=_triplot(analysis),
        most_arrows=_MOST_ARROWS,
        leading=leading_process(analysis),
        models=describe_models(analysis),
        paths=render(*(titled(draw, name.capitalize()) for name, draw in drawings.items()), size=(6.4, 4.0)),
        diagram=None if partition is None else render(partition.plot, size=(6.4, 4.8)),
    )


def _site_values(analysis: Analysis) -> pd.DataFrame:
    """What pointing at a site shows: its response, then what each map draws there."""
    patterns = {name: main_pattern(analysis, name) for name in analysis.bases}
    mapped = [values.rename(f"{values.name} ({name})") for name, values in patterns.items() if values is not None]
    return pd.concat([pd.DataFrame(index=analysis.sites.index), analysis.response, *mapped], axis=1)


def _triplot(analysis: Analysis) -> Picture | None:
    """The habitat's ordination; without one, that of the vectors, whose own arrows would tell an ecologist nothing."""
    response, variables = analysis.response, analysis.habitat_variables
    if response is None or response.shape[1] < 2:
        return None
    model = analysis.habitat or analysis.selections[leading_process(analysis)].model
    if not len(model.eigenvalues):
        return None
    scores = [model.scores("fitted_sites"), model.scores("species")]
    if variables is not None:
        arrows = model.scores("biplot").iloc[:, :2]
        lengths = (arrows[arrows.index.isin(variables.index)] ** 2).sum(axis=1)
        scores += [arrows.loc[lengths.nlargest(_MOST_ARROWS).index], model.scores("centroids")]
    explained = (model.eigenvalues / model.inertia["total"]).tolist()
    return render(partial(draw_triplot, *scores, explained=explained, label_size=10), size=(9.4, 7.2))


def _png(picture: Picture) -> str:
    return f"data:image/png;base64,{b64encode(picture.png).decode()}"


def _cells(table: pd.DataFrame | pd.Series, in_units: bool = False) -> list[list[str]]:
    """The headings, then the rows, as text. Numbers are shares, counts or p-values, unless they are `in_units`."""
    table = pd.DataFrame(table)

    def text(value: float, column: str) -> str:
        if pd.isna(value):
            return "–"
        if in_units:
            return plain_number(value)
        form = ".3g" if "p" in column.split("_") else ",.0f" if column.startswith("n_") else ".3f"
        return format(value, form).replace("-", "−")

    def name(label: object) -> str:
        return ": ".join(map(str, label)) if isinstance(label, tuple) else str(label)

    rows = [[name(label), *map(text, row, table.columns)] for label, *row in table.itertuples()]
    return [["", *(_HEADINGS.get(column, column) for column in table.columns)], *rows]
