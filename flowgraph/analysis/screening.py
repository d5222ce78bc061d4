"""The slips in a response or a habitat that a model would swallow without a sign."""

import re

import pandas as pd

from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.tables.label_column import is_coordinate
from flowgraph.tables.names import name_key

_NO_MEASUREMENT = re.compile("(grand)?total|sum|year|month|date")
# One column drowns the others when it holds this share of the variance.
_DROWNING = 0.95
# Whole numbers with no zero are taken for counts when there are this many, and the least is no larger than this.
_MANY_VALUES, _SMALL_COUNT = 20, 5


def screen(response: pd.DataFrame, habitat: pd.DataFrame | None) -> pd.DataFrame | None:
    """Warn of columns and values that are probably not meant. Return the habitat without the response's columns."""
    odd = [name for name in response if is_coordinate(str(name)) or _NO_MEASUREMENT.fullmatch(name_key(name))]
    if odd and response.shape[1] > 1:
        warn(f"The response includes {listed(odd)}. If that is a place, a time or a total, leave it out.")
    return None if habitat is None else _without_response(habitat, response)


def warn_of_drowning(response: pd.DataFrame) -> None:
    """For a response that is modelled as a whole, and in its own units."""
    variances = response.select_dtypes("number").var()
    if len(variances) > 1 and variances.max() > _DROWNING * variances.sum():
        warn(
            f"{variances.idxmax()} holds {variances.max() / variances.sum():.1%} of the variance of the response, so "
            'the other columns hardly count. Use transform="standardize", or transform="hellinger" for abundances.'
        )


def warn_of_counts(response: pd.DataFrame) -> None:
    """For a response that is given Gaussian errors, whose intervals know no bounds."""
    presences, counts = [], []
    for name, column in response.select_dtypes(["number", "bool"]).items():
        values = column.dropna().astype(float)
        if values.nunique() > 1 and (values % 1 == 0).all():
            if values.isin([0, 1]).all():
                presences.append(name)
            elif 0 <= values.min() <= (_SMALL_COUNT if len(values) >= _MANY_VALUES else 0):
                counts.append(name)
    for names, what, risk, fix in (
        (presences, "presences", "outside 0 to 1", 'Use family="binomial".'),
        (
            counts,
            "counts",
            "below 0",
            'Use family="poisson" or family="negative_binomial"; or, for scores out of a '
            'known most, family="binomial" with trials=.',
        ),
    ):
        if names:
            subject = listed(names) if isinstance(names[0], str) else "the response"
            warn(f"The values of {subject} look like {what}, and Gaussian predictions can fall {risk}. {fix}")


def _without_response(habitat: pd.DataFrame, response: pd.DataFrame) -> pd.DataFrame:
    by_row = habitat.index.equals(response.index)
    rows = habitat if by_row or habitat.index.has_duplicates else habitat.reindex(response.index)
    shared = [name for name in habitat if name in response and rows[name].equals(response[name])]
    if shared and len(shared) == habitat.shape[1]:
        raise InputError(f"The habitat is the response itself ({listed(shared)}). Give other columns as the habitat.")
    if shared:
        warn(f"Left {counted(len(shared), 'column')} of the response out of the habitat: {listed(shared)}.")
    return habitat.drop(columns=shared)
