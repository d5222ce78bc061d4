"""Rows of x and y, moved as one number each, which numpy does several times faster than rows."""

import numpy as np

from flowgraph.core.types import FloatArray, IntArray


def as_complex(xy: FloatArray) -> np.ndarray:
    """A number for each row. It is a view if the rows are contiguous."""
    return np.ascontiguousarray(xy, dtype=np.float64).view(np.complex128).ravel()


def insert_points(xy: FloatArray, before: IntArray, new: FloatArray) -> FloatArray:
    """As `np.insert` along the rows."""
    return np.insert(as_complex(xy), before, as_complex(new)).view(np.float64).reshape(-1, 2)
