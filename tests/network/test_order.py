import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from flowgraph.network.order import sorted_by


@given(st.lists(st.tuples(st.integers(0, 9), st.sampled_from([-0.5, 0.0, 2.0]), st.integers(0, 1)), max_size=40))
def test_rows_are_sorted_by_their_keys_and_ties_stay_in_order(rows):
    assert sorted_by(*np.reshape(rows, (-1, 3)).T).tolist() == sorted(range(len(rows)), key=rows.__getitem__)
