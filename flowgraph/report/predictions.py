"""A mixed model's predictions as a folder of files."""

from functools import partial
from pathlib import Path

import pandas as pd

from flowgraph.core.errors import counted
from flowgraph.models.mixed.model import MixedModel
from flowgraph.report.figures import render
from flowgraph.report.gis import with_label_column, write_layer
from flowgraph.report.staging import staged
from flowgraph.tables.write import write_csv

FILES = _LAYER, _MAP, _VALIDATION = "predictions.gpkg", "predictions.png", "cross_validation.csv"
_MOST_MAPS = 4


def write_predictions(
    model: MixedModel, response: pd.DataFrame, places: pd.DataFrame, labels: pd.Index, folder: Path
) -> str:
    """Write the predictions at `places`, which the model knows by `labels`; and say how good they are."""
    predicted, left_out = _by_response(model.predict(), response), _by_response(model.cross_validate(), response)
    prefixes = {name: f"{name}_" if len(predicted) > 1 else "" for name in predicted}
    columns = [
        table.reindex(labels).set_axis(places.index).add_prefix(prefixes[name]) for name, table in predicted.items()
    ]
    checked = {name: table.assign(observed=response[name]) for name, table in left_out.items()}
    panels = [
        partial(model.plot, kind, response=name)
        for name in response.columns[:_MOST_MAPS]
        for kind in ("map", "se", "validation")
    ]
    with staged(folder) as scratch:
        write_layer(with_label_column(pd.concat([*columns, places], axis=1)), scratch / _LAYER)
        write_csv(pd.concat(checked, names=["response", "site"]), scratch / _VALIDATION)
        (scratch / _MAP).write_bytes(render(*panels, across=3))
    return "\n".join([*map(_accuracy, checked.items()), "", f"Predicted {counted(len(places), 'place')}."])


def _by_response(table: pd.DataFrame, response: pd.DataFrame) -> dict[object, pd.DataFrame]:
    return {name: table.loc[name] if response.shape[1] > 1 else table for name in response.columns}


def _accuracy(named: tuple[object, pd.DataFrame]) -> str:
    name, table = named
    error = ((table["observed"] - table["mean"]) ** 2).mean() ** 0.5
    covered = table["observed"].between(table["lower"], table["upper"])
    return (
        f"{name}: leave-one-out RMSE {error:.3g}, where its standard deviation is {table['observed'].std():.3g}; "
        f"the 95% intervals hold {covered.sum():,} of {len(table):,} observations."
    )
