import numpy as np
import pytest

import flowgraph as fg
from tests.spatial.layouts import grid, mites


def test_drays_grid_has_21_weightings_for_each_of_14_sets_of_links():
    sites = mites("sites")
    with pytest.warns(fg.FlowGraphWarning, match="no neighbour: C07 in '"):
        candidates = fg.candidate_weights(sites, exponents=range(1, 11), thresholds=np.linspace(1.012, 4, 10))
    assert len(candidates) == 14 * 21
    expected = fg.SpatialWeights.from_points(sites, "distance", threshold=4).decay("concave_down", 3)
    assert candidates["distance up to 4, concave_down 3"].links.equals(expected.links)


def test_each_concave_kind_can_have_its_own_exponents():
    exponents = {"concave_down": 5, "concave_up": [0.5, 2]}
    names = fg.candidate_weights(mites("sites"), neighbors="knn", k=[4], decays=exponents.keys(), exponents=exponents)
    assert list(names) == ["4 nearest, concave_down 5", "4 nearest, concave_up 0.5", "4 nearest, concave_up 2"]


def test_what_a_grid_repeats_or_does_not_allow_is_left_out():
    with pytest.warns(fg.FlowGraphWarning, match=r"Left out 7 candidates.*'relative' \(the same as 'gabriel'\)"):
        assert list(fg.candidate_weights(grid(4, 4), neighbors=["gabriel", "relative"])) == ["gabriel"]


@pytest.mark.parametrize(
    "options",
    [{"k": 3}, {"neighbors": "mst", "thresholds": 2}, {"decays": "cubic"}, {"exponents": {"up": 1}}, {"decays": []}],
)
def test_options_that_would_do_nothing_are_refused(options):
    with pytest.raises(fg.InputError):
        fg.candidate_weights(mites("sites"), **options)
