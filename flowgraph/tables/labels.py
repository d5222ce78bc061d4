"""Site labels: their one order, and when two of them name the same site."""

import numpy as np
import pandas as pd

from flowgraph.arrays import IntArray
from flowgraph.errors import InputError, counted, listed


def label_order(labels: pd.Index) -> IntArray:
    """Positions that sort the labels. Results that must not depend on row order are computed in this one."""
    try:
        return np.asarray(labels.argsort(), dtype=np.int64)
    except TypeError:
        return np.asarray(labels.map(str).argsort(), dtype=np.int64)


def check_unique(labels: pd.Index, name: str) -> None:
    """Refuse labels that repeat in the table called `name`."""
    if not labels.is_unique:
        repeated = labels[labels.duplicated()].unique()
        raise InputError(
            f"{counted(len(repeated), 'label')} in {name} repeated: {listed(repeated)}. "
            "Give each site one row and a label of its own."
        )


def match_labels(wanted: pd.Index, available: pd.Index) -> IntArray:
    """The position in `available` of each wanted label, or -1."""
    return np.asarray(available.get_indexer(wanted), dtype=np.int64)
