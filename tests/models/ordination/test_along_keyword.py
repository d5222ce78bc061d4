"""`along=` on every kind of test. The statistics themselves are checked beside `models/inference/along.py`."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import flowgraph as fg
from tests.oracles import random_river

RIVER = fg.FlowGraph.from_edges(random_river(50, seed=2))
DISTANCES = RIVER.patristic_distances()
ROOT = np.linalg.cholesky(np.exp(-DISTANCES / np.median(DISTANCES)))
OPTIONS = {"permutations": 99, "seed": 1}


def smooth(seed, names):
    return pd.DataFrame(ROOT @ np.random.default_rng(seed).normal(size=(50, len(names))), DISTANCES.index, list(names))


HABITAT, GIVEN = smooth(1, "abc"), smooth(2, "g")
RESPONSE = smooth(3, "uvw") + np.outer(HABITAT["a"], [1, -1, 0.5])


def test_unrelated_smooth_predictors_are_no_longer_significant():
    models = [fg.rda(smooth(seed, "uv"), smooth(100 + seed, "abc")) for seed in range(20)]
    plain, honest = ([model.test(along=along, **OPTIONS)["p"].iloc[0] for model in models] for along in (None, RIVER))
    assert np.sum(np.array(plain) <= 0.05) >= 15
    assert np.sum(np.array(honest) <= 0.05) <= 3


@pytest.mark.parametrize("by", [None, "axis", "term", "margin"])
@pytest.mark.parametrize(("method", "condition"), [("rda", None), ("rda", GIVEN), ("cca", GIVEN)])
def test_every_kind_of_test_finds_the_true_effect_and_keeps_the_inertia(by, method, condition):
    response = RESPONSE if method == "rda" else np.round(50 * np.exp(RESPONSE / 3))
    model = getattr(fg, method)(response, HABITAT, condition=condition)
    plain, honest = model.test(by, **OPTIONS), model.test(by, along=RIVER, **OPTIONS)
    assert_frame_equal(honest[["df", "inertia"]], plain[["df", "inertia"]])
    assert not np.isclose(honest["F"], plain["F"]).any()
    assert honest["p"].iloc[0] <= 0.05
    assert honest.attrs["seed"] == 1


def test_a_partition_tests_as_the_partial_ordinations_do():
    table = fg.partition(RESPONSE, {"habitat": HABITAT, "other": GIVEN}).test(along=RIVER, **OPTIONS)
    for row, condition in [("habitat", GIVEN), ("habitat (total)", None)]:
        alone = fg.rda(RESPONSE, HABITAT, condition=condition).test(along=RIVER, **OPTIONS)
        assert table.loc[row, ["F", "p"]].tolist() == pytest.approx(alone.loc["model", ["F", "p"]].tolist(), rel=1e-5)


def test_the_order_of_the_rows_does_not_matter():
    expected = fg.rda(RESPONSE, HABITAT).test("margin", along=RIVER, **OPTIONS)
    shuffled = fg.rda(RESPONSE.sample(frac=1, random_state=1), HABITAT)
    assert_frame_equal(shuffled.test("margin", along=RIVER, **OPTIONS), expected, rtol=1e-5)


def test_sites_that_the_graph_lacks_are_refused():
    with pytest.raises(fg.InputError, match="the graph"):
        fg.rda(RESPONSE, HABITAT).test(along=RIVER.subset(RESPONSE.index[:30]))
