"""Every way to give edge weights, turned into one checked array."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from flowgraph.core.errors import InputError, counted, listed
from flowgraph.core.result import detached
from flowgraph.core.types import FloatArray

EdgeWeights: TypeAlias = str | pd.Series | ArrayLike | Callable[[pd.DataFrame], ArrayLike] | None

_POWERS_OF_LENGTH = {"length": 1.0, "sqrt_length": 0.5, "inverse_length": -1.0}


def resolve_edge_weights(edge_weights: EdgeWeights, edges: pd.DataFrame, dropped: pd.Index | None = None) -> FloatArray:
    """A finite weight of zero or more for each row of `edges`. A Series may also cover the `dropped` edges."""
    if edge_weights is None:
        return np.ones(len(edges))
    if isinstance(edge_weights, str):
        return _named(edge_weights, edges)
    given = edge_weights(detached(edges)) if callable(edge_weights) else edge_weights
    if isinstance(given, dict):
        given = pd.Series(given)
    if isinstance(given, pd.Series) and not given.index.equals(edges.index):
        given = given.drop(dropped, errors="ignore") if dropped is not None else given
        unmatched = edges.index.symmetric_difference(given.index, sort=False)
        if len(unmatched) or not given.index.is_unique:
            raise InputError(
                f"The {len(given):,} edge weights are not labelled like the {counted(len(edges), 'edge')} "
                f"({listed(unmatched) or 'labels repeat'}). Give a Series with the index of the graph's .edges, "
                "or the name of one of its columns."
            )
        given = given.reindex(edges.index)
    return _checked(given, edges, "edge_weights")


def edge_lengths(edges: pd.DataFrame, way_out: str) -> FloatArray:
    """The `length` column, or an error that ends with the sentence `way_out`."""
    if "length" not in edges:
        raise InputError(f"The edges have no lengths. Give them a length column, or their nodes coordinates. {way_out}")
    return _checked(edges["length"], edges, "length")


def _named(name: str, edges: pd.DataFrame) -> FloatArray:
    if name in _POWERS_OF_LENGTH:
        lengths = edge_lengths(edges, f"Or use other edge weights than {name!r}.")
        if name == "inverse_length" and not lengths.all():
            raise InputError(
                f"inverse_length is infinite for {_which(edges, lengths == 0)}, whose length is 0. "
                'Use "sqrt_length", or a function such as lambda edges: 1 / (1 + edges["length"]).'
            )
        return lengths ** _POWERS_OF_LENGTH[name]
    if name not in edges:
        numeric = edges.select_dtypes("number").columns.difference(["source", "target", "length"], sort=False)
        columns = f", or a numeric column of the edges ({listed(numeric, 12)})" if len(numeric) else ""
        raise InputError(f"There are no edge weights called {name!r}. Use {', '.join(_POWERS_OF_LENGTH)}{columns}.")
    return _checked(edges[name], edges, f"the edge column {name!r}")


def _checked(given: ArrayLike, edges: pd.DataFrame, name: str) -> FloatArray:
    if np.shape(given) != (len(edges),):
        raise InputError(
            f"{name} must give one number for each of the {counted(len(edges), 'edge')}, root edges aside, "
            f"but its shape is {np.shape(given)}."
        )
    weights = pd.to_numeric(pd.Series(given), errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan)
    if (unusable := ~np.isfinite(weights)).any():
        raise InputError(f"{name} is missing, infinite or text for {_which(edges, unusable)}. Give each a number.")
    if (weights < 0).any():
        raise InputError(
            f"{name} is negative for {_which(edges, weights < 0)}. It must be 0 or more; "
            "a value such as -9999 often stands for missing data."
        )
    return weights


def _which(edges: pd.DataFrame, chosen: np.ndarray) -> str:
    rows = edges[chosen]
    names = rows["source"].astype(str) + " → " + rows["target"].astype(str) if "source" in rows else rows.index
    return f"{counted(len(rows), 'edge')} ({listed(names)})"
