from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.linalg import aslinearoperator

import flowgraph as fg
from flowgraph.spatial.moran import morans_i
from tests.spatial.layouts import detrended_mites, mites, plain_moran, residuals_on, scattered
from tests.support import reference

EVERY_ORDER = np.array(list(permutations(range(6))))


@pytest.fixture(scope="module")
def band():
    return fg.SpatialWeights.from_points(mites("sites"), "distance", threshold=1.23).row_standardize()


def test_lrug_agrees_with_r():
    expected, weights = reference("mites")["detrended"]["LRUG"], fg.dbmem(mites("sites")).weights
    plain = fg.moran(detrended_mites(), weights, seed=1).loc["LRUG"]
    np.testing.assert_allclose(plain[["I", "variance"]], [expected["moran"], expected["variance_randomisation"]], 1e-8)
    given_habitat = fg.moran(detrended_mites()["LRUG"], weights, covariates=mites("environment")).loc["LRUG"]
    for name, value in expected["residual_moran_given_env"].items():
        assert given_habitat[name] == pytest.approx(value, rel=1e-8)


def test_analytic_tests_on_row_standardised_weights_agree_with_spdep(band):
    counts, habitat = mites("species")["LRUG"], mites("environment")[["WatrCont", "Topo"]]
    moran_test = [0.4163836968226, -0.01449275362319, 0.003009303374331, 2.006494733653e-15]
    np.testing.assert_allclose(fg.moran(counts, band, permutations="parametric").iloc[0], moran_test, rtol=1e-8)
    lm_morantest = [0.091830321262354, -0.028448341903878, 0.002708424706862, 0.020823961090134]
    result = fg.moran(counts, band, covariates=habitat, permutations="parametric", alternative="two-sided")
    np.testing.assert_allclose(result.iloc[0], lm_morantest, rtol=1e-8)


@pytest.mark.parametrize("values", [np.array([3.0, 1, 4, 1, 5, 9]), np.array([1.0, 0, 0, 1, 1, 0])])
def test_moments_and_p_are_those_of_all_the_permutations(values):
    weights = fg.SpatialWeights.from_points(range(6))
    every = np.array([plain_moran(values[order], weights.matrix.toarray()) for order in EVERY_ORDER])
    above, below = np.mean(every >= every[0] - 1e-12), np.mean(every <= every[0] + 1e-12)
    for alternative, p in {"greater": above, "less": below, "two-sided": min(1, 2 * min(above, below))}.items():
        result = fg.moran(values, weights, permutations=EVERY_ORDER[1:], alternative=alternative)
        np.testing.assert_allclose(result.iloc[0], [every[0], every.mean(), every.var(), p])


def test_each_permutation_of_residuals_is_regressed_again():
    weights, (values, trend) = fg.SpatialWeights.from_points(scattered(6)), scattered(6, 1).T
    left, matrix = residuals_on(values, trend), weights.matrix.toarray()
    every = np.array([plain_moran(residuals_on(left[order], trend), matrix) for order in EVERY_ORDER])
    result = fg.moran(values, weights, covariates=trend, permutations=EVERY_ORDER[1:])
    assert result.p.item() == pytest.approx(np.mean(every >= every[0] - 1e-12))


@pytest.mark.parametrize("permutations", [199, "parametric"])
@pytest.mark.parametrize("with_covariates", [False, True])
def test_a_true_null_is_rejected_one_time_in_twenty(permutations, with_covariates):
    xy = scattered(50)
    noise = np.random.default_rng(1).standard_normal((50, 4000))
    covariates = fg.polynomial(xy, 2).to_numpy() if with_covariates else None
    values = noise + 5 * xy[:, :1] * with_covariates
    result = fg.moran(
        values, fg.SpatialWeights.from_points(xy, "gabriel"), covariates=covariates, permutations=permutations, seed=1
    )
    assert (result.p <= 0.05).mean() == pytest.approx(0.05, abs=0.012)
    assert result.I.mean() == pytest.approx(result.expected.mean(), abs=0.005)
    assert result.I.var() == pytest.approx(result.variance.mean(), rel=0.07)


def test_the_seed_is_recorded_and_neither_row_order_nor_workers_matter(band):
    values = detrended_mites()
    result = fg.moran(values, band, permutations=99)
    shuffled = fg.SpatialWeights.from_links(band.links, values.sample(frac=1, random_state=0).index)
    again = fg.moran(values.iloc[::-1], shuffled, permutations=99, seed=result.attrs["seed"], n_jobs=2)
    pd.testing.assert_frame_equal(again, result)


def test_redundant_covariates_and_large_offsets_change_nothing(band):
    values, habitat = detrended_mites(), mites("environment")[["WatrCont"]]
    padded = habitat.assign(twice=2 * habitat.WatrCont + 1e6, constant=0.1, word="same")
    plain = fg.moran(values, band, covariates=habitat, seed=1, permutations=19)
    with pytest.warns(fg.FlowGraphWarning, match="constant, word"), pytest.warns(fg.FlowGraphWarning, match="twice"):
        other = fg.moran(values + 1e4, band, covariates=padded, seed=1, permutations=19)
    pd.testing.assert_frame_equal(plain, other, rtol=1e-8)


def test_numbers_stored_as_text_do_not_become_a_factor_quietly(band):
    values, water = detrended_mites()["LRUG"], mites("environment").WatrCont.round(-2)
    plain, boxed = (fg.moran(values, band, covariates=column, seed=1) for column in (water, water.astype(object)))
    pd.testing.assert_frame_equal(plain, boxed)
    for text in (water.astype(str), water.astype(str).str.replace(".", ",")):
        with pytest.raises(fg.InputError, match=r"WatrCont. of the covariates looks like numbers"):
            fg.moran(values, band, covariates=text)
    as_text = fg.moran(values, band, covariates="w" + water.astype(str), seed=1)
    pd.testing.assert_frame_equal(as_text, fg.moran(values, band, covariates=water.astype("category"), seed=1))


@pytest.mark.parametrize("order", ["C", "F"])
def test_many_columns_in_any_layout_on_any_operator(order):
    matrix = fg.SpatialWeights.from_points(scattered(40)).matrix
    values = np.asarray(np.random.default_rng(0).random((40, 300)) + 7, order=order)
    expected = [plain_moran(column, matrix.toarray()) for column in values.T]
    for links in (matrix, aslinearoperator(matrix)):
        np.testing.assert_allclose(morans_i(values, links), expected)


def test_a_lone_presence_on_a_ring_is_never_significant():
    ring = fg.SpatialWeights.from_links([(i, (i + 1) % 9) for i in range(9)])
    for how in (99, "parametric"):
        assert fg.moran(np.eye(9)[0], ring, permutations=how, alternative="two-sided").p.item() == 1


def test_what_has_no_moran_is_refused(band):
    species, habitat = mites("species"), mites("environment")
    with pytest.raises(fg.InputError, match="1 column whose values are the same at every site: flat"):
        fg.moran(species.assign(flat=0.1), band)
    with pytest.raises(fg.InputError, match="wholly explained by the covariates: WatrCont"):
        fg.moran(habitat.WatrCont, band, covariates=habitat)
    with pytest.raises(fg.InputError, match="degrees of freedom"):
        fg.moran(species, band, covariates=species.index.to_series().astype("category"))
    with pytest.raises(fg.InputError, match="missing at 1 site: C01"):
        fg.moran(species, band, covariates=habitat.Topo.mask(habitat.index == "C01"))
    with pytest.raises(fg.InputError, match="C70"):
        fg.moran(species.iloc[:-1], band)
    with pytest.raises(fg.InputError, match="must be SpatialWeights"):
        fg.moran(species, mites("sites"))
    with pytest.raises(fg.InputError, match="linked to every other alike"):
        fg.moran(species, fg.SpatialWeights.from_points(mites("sites"), "distance", threshold=99))
    with pytest.raises(fg.InputError, match="No two sites are linked"):
        fg.moran(species, fg.SpatialWeights.from_points(mites("sites"), "distance", threshold=0.01))
    with pytest.raises(fg.InputError, match="at least 4 sites"):
        fg.moran([1, 2, 4], fg.SpatialWeights.from_points(range(3)))
