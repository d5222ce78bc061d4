import numpy as np
import pandas as pd
import pytest
from scipy.stats import zscore

import flowgraph as fg
from tests.support import DATA

SPECIES, SITES = (pd.read_csv(DATA / "mites" / name, index_col=0) for name in ("species.csv", "sites.csv"))


def test_hellinger_rows_are_the_roots_of_shares():
    pd.testing.assert_frame_equal(fg.hellinger(SPECIES) ** 2, SPECIES.div(SPECIES.sum(axis=1), axis=0))


def test_a_site_with_no_individuals_stays_zero():
    fish = fg.read_table(DATA / "doubs" / "fish.csv")
    empty = fish.index[fish.sum(axis=1) == 0]
    with pytest.warns(fg.FlowGraphWarning, match=f"2 sites.*{empty[0]}, {empty[1]}"):
        assert (fg.hellinger(fish).loc[empty] == 0).all(axis=None)


def test_hellinger_names_negative_counts_and_a_lone_species():
    with pytest.raises(fg.InputError, match=r"column pike \('-1'\) at b"):
        fg.hellinger(pd.DataFrame({"trout": [1, 2], "pike": [0, -1]}, index=["a", "b"]))
    with pytest.warns(fg.FlowGraphWarning, match="only trout"):
        fg.hellinger(pd.Series([1, 2], name="trout"))


def test_standardize_is_the_z_score():
    np.testing.assert_allclose(fg.standardize(SPECIES), zscore(SPECIES, ddof=1))
    with pytest.warns(fg.FlowGraphWarning, match="constant column.*: flat"):
        assert (fg.standardize(SITES.assign(flat=0.1))["flat"] == 0).all()


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_detrend_gives_least_squares_residuals_wherever_the_origin_is(degree):
    x, y = SITES.to_numpy().T
    terms = np.column_stack([x**i * y**j for i in range(degree + 1) for j in range(degree + 1 - i)])
    expected = SPECIES - terms @ np.linalg.lstsq(terms, SPECIES)[0]
    shuffled_and_far = SITES.sample(frac=1, random_state=0) * 100 + 5e6
    pd.testing.assert_frame_equal(fg.detrend(SPECIES, shuffled_and_far, degree=degree), expected, atol=1e-8, rtol=0)


def test_an_oblique_transect_is_one_dimension():
    along, values = np.arange(9) / 10, np.random.default_rng(0).normal(size=9)
    expected = values - np.polyval(np.polyfit(along, values, 2), along)
    np.testing.assert_allclose(fg.detrend(values, np.c_[4e5 + along, 5e6 + 3 * along], degree=2), expected, atol=1e-7)


def test_a_trend_across_the_date_line_is_removed_whole():
    coords = pd.DataFrame({"lon": [178, 179, -180, -179, -177], "lat": [0, 3, 1, 2, 0]})
    assert (fg.detrend(pd.Series([0.0, 1, 2, 3, 5]), coords) == 0).all()


def test_sites_in_one_place_are_only_centred():
    np.testing.assert_allclose(fg.detrend([1, 2, 6], [[5, 5]] * 3), [-2, -1, 3])


@pytest.mark.parametrize(("rows", "degree", "message"), [(3, 1, "exactly"), (9, 0, "degree"), (9, 1.5, "degree")])
def test_impossible_trends(rows, degree, message):
    with pytest.raises(fg.InputError, match=message):
        fg.detrend(SPECIES[:rows], SITES[:rows], degree=degree)


def test_a_transformed_table_keeps_what_was_noted_of_its_file():
    table = pd.DataFrame({"trout": [1, 2, 5], "pike": [3, 1, 1]})
    table.attrs["note"] = "kept"
    for result in (fg.hellinger(table), fg.standardize(table), fg.detrend(table, [0, 1, 2])):
        assert result.attrs == {"note": "kept"}
