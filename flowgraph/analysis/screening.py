"""The slips in a response or a habitat that a model would swallow without a sign."""

import re

import pandas as pd

from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.tables.align import describe_cells
from flowgraph.tables.label_column import is_coordinate
from flowgraph.tables.names import name_key

_NO_MEASUREMENT = re.compile("(grand)?total|sum|year|month|date")
_CODES_FOR_MISSING = [-999, -9999, -99999, -32768]
# One column drowns the others when it holds this share of the variance.
_DROWNING = 0.95


def screen(response: pd.DataFrame, habitat: pd.DataFrame | None) -> pd.DataFrame | None:
    """Warn of columns and values that are probably not meant. Return the habitat without the response's columns."""
    odd = [name for name in response if is_coordinate(str(name)) or _NO_MEASUREMENT.fullmatch(name_key(name))]
    if odd and response.shape[1] > 1:
        warn(f"The response includes {listed(odd)}. If that is a place, a time or a total, leave it out.")
    for name, table in (("the response", response), ("the habitat", habitat)):
        if table is not None and (coded := table.isin(_CODES_FOR_MISSING).to_numpy()).any():
            warn(
                f"Some values of {name} look like codes for missing data, and were used as numbers: "
                f"{describe_cells(table, coded, with_values=True)}. If they are missing, leave the cells empty."
            )
    return None if habitat is None else _without_response(habitat, response)


def warn_of_drowning(response: pd.DataFrame) -> None:
    """For a response that is modelled as a whole, and in its own units."""
    variances = response.select_dtypes("number").var()
    if len(variances) > 1 and variances.max() > _DROWNING * variances.sum():
        warn(
            f"{variances.idxmax()} holds {variances.max() / variances.sum():.1%} of the variance of the response, so "
            'the other columns hardly count. Use transform="standardize", or transform="hellinger" for abundances.'
        )


def _without_response(habitat: pd.DataFrame, response: pd.DataFrame) -> pd.DataFrame:
    shared = [
        name for name in habitat if name in response and habitat[name].reindex(response.index).equals(response[name])
    ]
    if shared and len(shared) == habitat.shape[1]:
        raise InputError(f"The habitat is the response itself ({listed(shared)}). Give other columns as the habitat.")
    if shared:
        warn(f"Left {counted(len(shared), 'column')} of the response out of the habitat: {listed(shared)}.")
    return habitat.drop(columns=shared)
