"""Numbering the ends of lines."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from flowgraph.sources.streams.linework import number_points


@given(st.lists(st.tuples(st.integers(-9, 9), st.integers(-2, 2)), min_size=1, max_size=40))
def test_points_are_numbered_as_numpy_sorts_them(points):
    xy = np.array(points) / 7
    distinct, numbers = np.unique(xy, axis=0, return_inverse=True)
    np.testing.assert_equal(number_points(xy), (numbers.ravel(), distinct))
