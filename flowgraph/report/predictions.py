"""A prediction as a folder of files."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image, PngImagePlugin

from flowgraph import __version__
from flowgraph.analysis.prediction import Prediction, at_targets, describe_accuracy, describe_targets, scene_of
from flowgraph.analysis.questions import skill
from flowgraph.core.errors import recorded_warnings
from flowgraph.graph import FlowGraph
from flowgraph.network.site_network import network_of
from flowgraph.plot.maps import MOST_NAMED_PLACES, figure_size
from flowgraph.report.figures import Picture, render
from flowgraph.report.gis import TERRAIN, with_label_column, write_layer, write_layers
from flowgraph.report.methods import prediction_methods
from flowgraph.report.ownership import MARK, replaceable
from flowgraph.report.page import fill
from flowgraph.report.staging import staged
from flowgraph.sources.covariates import is_terrain, source_layers
from flowgraph.tables.write import write_csv

FILES = _PAGE, _LAYER, _MAP, _VALIDATION = (
    "predictions.html",
    "predictions.gpkg",
    "predictions.png",
    "cross_validation.csv",
)
_MOST_MAPS = 4
_MEANINGS = {
    "tail_up": "Carried with the flow (tail-up)",
    "tail_down": "Shared along the network (tail-down)",
    "euclidean": "Shared by straight distance (Euclidean)",
    "descent": "Shared by relatives",
    "noise": "Particular to an observation (noise)",
}


def write_predictions(prediction: Prediction, folder: Path) -> Path:
    graph, layers = prediction.graph, {}
    if isinstance(graph, FlowGraph) and is_terrain(network_of(graph)):
        layers = source_layers(network_of(graph.subset(prediction.sampled)))
    with staged(folder, outdated=replaceable(folder, [*FILES, TERRAIN] if layers else FILES)) as scratch:
        with recorded_warnings() as messages:
            write_layer(with_label_column(prediction.table), scratch / _LAYER)
            write_csv(prediction.cross_validation, scratch / _VALIDATION)
            write_layers(layers, scratch / TERRAIN)
        prediction = replace(prediction, warnings=(*prediction.warnings, *messages))
        pictures = {name: _pictures(prediction, name) for name in prediction.accuracy.index[:_MOST_MAPS]}
        _write_sheet([list(row.values()) for row in pictures.values()], scratch / _MAP)
        (scratch / _PAGE).write_text(_page(prediction, pictures), encoding="utf-8")
    return folder / _PAGE


def _pictures(prediction: Prediction, response: Hashable) -> dict[str, Picture]:
    size = figure_size(scene_of(prediction))
    sizes = {"map": size, "se": size, "validation": (6.6, 4.4)}
    return {kind: render(partial(prediction.plot, kind, response=response), size=sizes[kind]) for kind in sizes}


def _write_sheet(rows: list[list[Picture]], path: Path) -> None:
    """The page's pictures side by side in one file, since a large map takes long to draw again."""
    images = [[Image.open(BytesIO(picture.png)) for picture in row] for row in rows]
    width, height = np.max([image.size for row in images for image in row], axis=0).tolist()
    sheet = Image.new("RGB", (width * len(images[0]), height * len(images)), "white")
    for down, row in enumerate(images):
        for across, image in enumerate(row):
            sheet.paste(image, (across * width, down * height))
    notes = PngImagePlugin.PngInfo()
    notes.add_text(MARK, __version__)
    sheet.save(path, pnginfo=notes)


def _page(prediction: Prediction, pictures: dict[Hashable, dict[str, Picture]]) -> str:
    model, accuracy = prediction.model, prediction.accuracy
    texts = dict(zip(accuracy.index, describe_accuracy(prediction), strict=True))
    values = {name: _place_values(prediction, name) for name in pictures}
    effects = model.coefficients
    terms = effects.index.get_level_values(-1)
    return fill(
        "predictions.html",
        prediction_methods(prediction),
        result=prediction,
        data=describe_targets(prediction),
        family=prediction.settings["family"],
        answers=[(*texts[name], skill(row["r2"]), row["rmse"]) for name, row in accuracy.iterrows()],
        pictures=[
            (texts[name][0], row, *(row[kind].spots(values[name]) for kind in ("map", "se")))
            for name, row in pictures.items()
        ],
        effects=effects[terms != terms[0]],
        parts=_parts(prediction),
        notes=model.notes,
    )


def _place_values(prediction: Prediction, response: Hashable) -> pd.DataFrame:
    """What pointing shows: the observations first, and then the predictions."""
    observed = prediction.response[response].groupby(level=0, sort=False).mean().dropna().rename("Observed")
    if len(prediction.targets) > MOST_NAMED_PLACES:
        return observed.to_frame()
    titles = ["Predicted", "Standard error", "Lower 95% limit", "Upper 95% limit"]
    return pd.concat([observed, at_targets(prediction, response).set_axis(titles, axis=1)], axis=1, sort=False)


def _parts(prediction: Prediction) -> pd.DataFrame:
    """The variance and the range of each process, for each response."""
    variances, ranges = prediction.model.variances, prediction.model.ranges
    if isinstance(variances, pd.DataFrame):
        variances, ranges = variances.stack(future_stack=True), ranges.stack(future_stack=True)
    table = pd.DataFrame({"Variance": variances, "Range": ranges.reindex(variances.index).where(variances > 0)})
    return table.rename(index=_MEANINGS, level=-1 if table.index.nlevels > 1 else None).dropna(axis=1, how="all")
