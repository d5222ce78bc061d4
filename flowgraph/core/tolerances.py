"""When two numbers count as equal, or one as zero. Each is relative to the size of what it is compared with.

A threshold that belongs to one algorithm is a named constant beside that algorithm, with its reason.
"""

import numpy as np

from flowgraph.core.types import FloatArray, IntArray

TINY = 1e-300
"""Keeps a divisor from being 0."""
LAST_DIGITS = 1e-14
"""What a few operations lose."""
NEGLIGIBLE = 1e-13
"""A share of a sum, or of a sum of squares, that is only the rounding of its terms."""
ROUNDING = 1e-12
"""What a long sum or a factorisation loses."""
RESIDUE = 1e-10
"""What is left of a vector after a projection that should have removed it."""
TIE = 1e-9
"""Results this close are equal, so that a rule decides between them and not the machine's rounding."""
AGREEMENT = 1e-8
"""How well two routes to one result must agree."""
ALIASED = 1e-7
"""A column with less of its length left after the others is their combination. R's `qr` draws the same line."""
SINGLE = 1e-6
"""What survives storage in single precision, or in the seven digits of a text file."""


def tied_ranks(values: FloatArray, within: float | FloatArray) -> IntArray:
    """Ranks from 0 without gaps, shared by values no more than `within` apart: one distance, or one for each value."""
    order = np.argsort(values, kind="stable")
    ranks = np.zeros(len(values), dtype=np.int64)
    ranks[order[1:]] = np.cumsum(np.diff(values[order]) > np.broadcast_to(within, values.shape)[order[1:]])
    return ranks
