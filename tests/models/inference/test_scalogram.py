import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import flowgraph as fg
from tests.models.cases import detrended_mites, least_squares, mite_dbmem, noise, orders, share_reaching
from validation import size_extras


def r2(response, vectors):
    return 1 - least_squares(response, vectors)[1] / least_squares(response)[1]


def test_each_vector_against_fitting_every_permutation():
    response, basis, matrix = detrended_mites().iloc[:, :3], mite_dbmem()[4:16], orders(70, 39)
    rows = [np.arange(70), *matrix]
    fits = np.array([[r2(response.iloc[order], basis.vectors[name]) for name in basis] for order in rows])
    scales = fg.scalogram(response, basis, permutations=matrix)
    assert scales.table.index.tolist() == list(basis) and scales.seed is None
    assert_allclose(scales.table["r2"], fits[0], rtol=1e-8)
    assert_allclose(scales.table["p"], [share_reaching(column[0], column[1:]) for column in fits.T])
    assert_allclose(scales.table["p_corrected"], [share_reaching(value, fits[1:].max(axis=1)) for value in fits[0]])
    assert_allclose(scales.threshold, np.sort(fits[1:].max(axis=1))[-2], rtol=1e-8)


def test_a_band_is_an_rda_on_its_vectors():
    response, basis = detrended_mites(), mite_dbmem()
    bands = {"fine": ["MEM22", "MEM19"], "broad": basis[:7], "medium": slice(7, 15)}
    table = fg.scalogram(response, basis, bands=bands, permutations=199, seed=2).table
    assert table["n_vectors"].to_dict() == {"fine": 2, "broad": 7, "medium": 8}
    for name, vectors in bands.items():
        model = fg.rda(response, basis[vectors])
        assert_allclose(table.loc[name, "r2"], model.r2, rtol=1e-8)
        assert table.loc[name, "p"] == model.test(permutations=199, seed=2)["p"].iloc[0]


@given(st.integers(0, 10**6), st.integers(1, 11), st.sampled_from([1, 3, 20]))
def test_a_complete_basis_shares_out_all_the_variance(seed, bands, n_columns):
    basis, response = (
        fg.mem(fg.SpatialWeights.from_points(pd.Series(range(12)), "mst")),
        noise(seed, 12, n_columns).cumsum(),
    )
    scales = fg.scalogram(response, basis, bands=bands, permutations=59, seed=seed)
    table = scales.table
    assert len(table) == bands and np.ptp(table["n_vectors"]) <= 1
    assert_allclose(table["r2"].sum(), 1)
    assert (table["p"] <= table["p_corrected"]).all()
    assert ((table["r2"] > scales.threshold + 1e-9) == (table["p_corrected"] <= 0.05)).all()
    assert_frame_equal(fg.scalogram(response[::-1], basis, bands=bands, permutations=59, seed=seed).table, table)


def test_it_finds_the_planted_scales_and_records_its_seed():
    vectors = mite_dbmem().vectors
    response = vectors["MEM3"] + vectors["MEM40"] + 0.05 * noise(0, 70, 1)["x0"].to_numpy()
    scales = fg.scalogram(response, mite_dbmem())
    assert "0.05: MEM3, MEM40\n" in repr(scales) and "<table" in scales._repr_html_()
    assert_frame_equal(fg.scalogram(response.to_numpy(), mite_dbmem(), seed=scales.seed).table, scales.table)
    with pytest.raises(AttributeError):
        scales.table = None


@pytest.mark.parametrize("name", ["scalogram, one band", "scalogram, corrected over unequal bands"])
def test_a_true_null_is_rejected_one_time_in_twenty(name):
    rejected = sum(size_extras.CASES[name](seed) <= 0.05 for seed in range(200))
    assert stats.binomtest(rejected, 200, 0.05).pvalue > 0.01


@pytest.mark.parametrize(
    ("bands", "message"),
    [
        (0, "from 1 to 69"),
        (70, "from 1 to 69"),
        ([3, 4], "or a dict"),
        ({"a": ["MEM1", "MEM2"], "b": ["MEM2"]}, "share 1 vector: MEM2"),
        ({"a": []}, "No vector is in 1 band: a"),
        ({"a": ["AEM1"]}, "no vector called AEM1"),
    ],
)
def test_bad_bands_are_refused(bands, message):
    with pytest.raises(fg.InputError, match=message):
        fg.scalogram(detrended_mites(), mite_dbmem(), bands=bands)


def test_only_a_basis_has_scales():
    with pytest.raises(fg.InputError, match="not a SpatialWeights"):
        fg.scalogram(detrended_mites(), mite_dbmem().weights)
    with pytest.raises(fg.InputError, match="not an empty one"):
        fg.scalogram(detrended_mites(), mite_dbmem()[:0])
