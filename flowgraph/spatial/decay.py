"""Weights that fall with distance (Dray et al. 2006)."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError, counted, listed
from flowgraph.core.types import (
    BoolArray,
    FloatArray,
)
from flowgraph.spatial.geometry import SAME_DISTANCE

DecayFunction: TypeAlias = Callable[[FloatArray], ArrayLike]

_DEFAULT_EXPONENTS = {"linear": 1.0, "concave_down": 2.0, "concave_up": 1.0}


@dataclass(frozen=True, repr=False)
class Decay:
    """A function of distances, or of an edge table's `length`. Unlike a closure, it can be sent to a worker."""

    kind: str
    exponent: float

    def __call__(self, distances: ArrayLike | pd.DataFrame) -> FloatArray | pd.Series:
        if isinstance(distances, pd.DataFrame):
            if "length" not in distances:
                raise InputError("A decay needs the length of each edge, and the edges have no `length` column.")
            distances = distances["length"]
        lengths = np.asarray(distances, dtype=np.float64)
        self._refuse(~(np.isfinite(lengths) & (lengths >= 0)), distances, "missing, infinite or negative")
        if self.kind == "concave_up":
            self._refuse(lengths == 0, distances, "zero, and 1/0 is no weight. Use 'linear' or 'concave_down'")
            weights = lengths**-self.exponent
        else:
            longest = lengths.max(initial=0.0)
            # Every link that ties with the longest gets the same exact 0, rather than its rounding error.
            shorter = lengths < longest * (1 - 100 * SAME_DISTANCE)
            if lengths.size and not shorter.any():
                raise InputError(
                    f"Every distance is {longest:g}, so {self!r}, which gives the longest a weight of 0, leaves "
                    "nothing. Equal distances need no decay."
                )
            weights = np.where(shorter, 1 - (lengths / longest) ** self.exponent, 0.0)
        return pd.Series(weights, index=distances.index, name="weight") if isinstance(distances, pd.Series) else weights

    def _refuse(self, faulty: BoolArray, distances: ArrayLike, fault: str) -> None:
        if faulty.any():
            which = distances.index[faulty] if isinstance(distances, pd.Series) else np.flatnonzero(faulty)
            raise InputError(f"{self!r} cannot weigh {counted(len(which), 'distance')} ({listed(which)}): {fault}.")

    def __repr__(self) -> str:
        return "decay('linear')" if self.kind == "linear" else f"decay({self.kind!r}, {self.exponent:g})"


def decay(kind: str, exponent: float | None = None) -> DecayFunction:
    """Make a function that turns distances into weights, for spatial weights or for the edges of AEM.

    Parameters
    ----------
    kind : {"linear", "concave_down", "concave_up"}
        1 − d/max(d), 1 − (d/max(d))^exponent or 1/d^exponent: f1, f2 and f3 of Dray et al. (2006). max(d) is the
        longest of the distances given, which the first two therefore weigh 0.
    exponent : float, optional
        By default 2 for "concave_down" and 1 for "concave_up".

    Returns
    -------
    callable
        It takes distances, or a table of edges with a `length`, so it serves as `edge_weights`.

    References
    ----------
    Dray, Legendre and Peres-Neto (2006). Spatial modelling: a comprehensive framework for principal coordinate analysis
    of neighbour matrices (PCNM). Ecological Modelling 196: 483–493.

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.decay("concave_down", 2)([1, 2, 4])
    array([0.9375, 0.75  , 0.    ])
    """
    kind = kind.replace("-", "_") if isinstance(kind, str) else kind
    check_choice("kind", kind, list(_DEFAULT_EXPONENTS))
    if exponent is None:
        return Decay(kind, _DEFAULT_EXPONENTS[kind])
    if not isinstance(exponent, Real) or not 0 < float(exponent) < np.inf:
        raise InputError(f"The exponent of a decay must be a number above 0, not {exponent!r}.")
    if kind == "linear" and exponent != 1:
        raise InputError(f"A linear decay has no exponent. For 1 − (d/max d)^{exponent}, use 'concave_down'.")
    return Decay(kind, float(exponent))
