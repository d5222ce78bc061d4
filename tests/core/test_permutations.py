import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from flowgraph.core.errors import InputError
from flowgraph.core.permutations import Permutations, p_value


@given(st.integers(1, 40), st.integers(1, 30), st.integers(1, 35))
def test_the_stream_does_not_depend_on_the_batches(n_sites, count, batch_size):
    plan = Permutations.plan(count, order=np.arange(n_sites), seed=3)
    drawn = plan.map(lambda orders: orders, batch_size=batch_size, description="")
    assert np.array_equal(drawn, plan.orders(0, count))
    assert (np.sort(drawn) == np.arange(n_sites)).all()


@given(st.permutations(range(9)), st.booleans())
def test_each_site_meets_the_same_sites_in_any_row_order(labels, blocked):
    def meetings(labels):
        plan = Permutations.plan(5, order=np.argsort(labels), blocks=labels % 3 if blocked else None, seed=1)
        return labels[plan.orders(0, 5)][:, np.argsort(labels)]

    assert np.array_equal(meetings(np.array(labels)), meetings(np.arange(9)))


@pytest.mark.parametrize(("blocks", "n_orders"), [(None, 120), (list("ababa"), 12), (list("aaaaa"), 120)])
def test_every_allowed_order_is_equally_likely(blocks, n_orders):
    drawn = Permutations.plan(12_000, order=np.arange(5), blocks=blocks, seed=0).orders(0, 12_000)
    counts = np.unique(drawn, axis=0, return_counts=True)[1]
    assert len(counts) == n_orders
    assert stats.chisquare(counts).pvalue > 0.01
    assert blocks is None or (np.array(blocks)[drawn] == blocks).all()


def test_a_fresh_seed_is_recorded():
    plan = Permutations.plan(3, order=np.arange(20))
    assert np.array_equal(plan.orders(0, 3), Permutations.plan(3, order=np.arange(20), seed=plan.seed).orders(0, 3))


def test_p_counts_the_observed_value_and_ties_to_rounding():
    permuted = np.array([[0.3, -0.1 - 0.2], [0.2, -1.0], [0.5, -2.0]])
    assert p_value([0.1 + 0.2, -0.3], permuted).tolist() == [0.75, 0.5]


@pytest.mark.parametrize(
    ("permutations", "options", "message"),
    [
        (0, {}, "at least 1"),
        (99.5, {}, "whole number"),
        ([[1, 2, 3]], {}, "subtract 1"),
        ([[0, 1]], {}, "row of 3 positions"),
        ([[0, 1, 2]], {"blocks": [0, 0, 1]}, "blocks would be ignored"),
        (9, {"blocks": [0, 1, 2]}, "block of its own"),
        (9, {"blocks": ["a", None, "a"]}, "missing for 1 site"),
        (9, {"seed": -1}, "seed must be"),
    ],
)
def test_bad_plans_are_refused(permutations, options, message):
    with pytest.raises(InputError, match=message):
        Permutations.plan(permutations, order=np.arange(3), **options)
