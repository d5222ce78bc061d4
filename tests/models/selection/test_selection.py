"""Selection against adespatial and vegan, and against fitting every candidate at every step."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import flowgraph as fg
from tests.models import cases
from tests.models.cases import least_squares, mites, noise, waves
from tests.support import reference

unguarded = pytest.mark.filterwarnings("ignore:.*structure in pure noise")


def assert_same_steps(selection, expected):
    """R's last p-values may fall on the other side of alpha, so the ends may differ where they are near it."""
    shared = min(len(selection.selected), len(expected["selected"]))
    assert shared >= np.argmax(np.append(expected["p_approx"], 1) > 0.03)
    assert (selection.steps["p"].iloc[shared:] > 0.03).all()
    assert selection.selected[:shared] == expected["selected"][:shared]
    for column in ("r2", "adj_r2", "F"):
        assert_allclose(selection.steps[column][:shared], expected[column][:shared], rtol=1e-8)
    assert_allclose(selection.steps["p"][:shared], expected["p_approx"][:shared], atol=0.02)


@pytest.mark.parametrize("process", ["downstream", "upstream"])
@pytest.mark.parametrize("edge_weights", ["sqrt_length", "length"])
def test_the_doubs_fish(process, edge_weights):
    expected = reference("doubs")[process][edge_weights]
    selection = fg.select(cases.doubs_fish(), cases.doubs_aem(process, edge_weights), seed=1)
    assert selection.global_test.loc["positive", "n_candidates"] == expected["n_positive"]
    assert_allclose(selection.ceiling, expected["global_adj_r2"], rtol=1e-8)
    assert_same_steps(selection, expected["forward"])


def test_the_mites():
    expected = reference("mites")["detrended"]
    selection = fg.select(cases.detrended_mites(), cases.mite_dbmem(), seed=1)
    assert_allclose(selection.ceiling, expected["global_adj_r2"], rtol=1e-8)
    assert_same_steps(selection, expected["forward"])
    assert selection.stopped_by == "ceiling"
    assert "above the global model's" in repr(selection)
    assert "MEM11" in selection._repr_html_()


def test_bryce_canyon_has_14_vectors_under_the_ceiling_and_about_24_by_alpha_alone():
    bryce, expected = fg.datasets.bryce(), reference("bryce")
    plants, pcnm = fg.detrend(bryce.plants, bryce.sites), fg.pcnm(bryce.sites)
    guarded = fg.select(plants, pcnm, permutations=199, seed=1)
    assert_allclose(guarded.ceiling, expected["global_adj_r2"], rtol=1e-8)
    assert guarded.selected == expected["order"][:14]
    with pytest.warns(fg.FlowGraphWarning, match="structure in pure noise"):
        # Steps 21 to 24 have p between 0.035 and 0.06, so it takes many permutations to get past the first.
        classic = fg.select(plants, pcnm, method="classic", permutations=4999, seed=1)
    count = len(classic.selected)
    assert 21 <= count <= 26
    assert classic.selected == expected["order"][:count]
    assert_allclose(classic.steps["adj_r2"], expected["adj_r2"][:count], rtol=1e-8)


def test_factors_enter_whole_as_in_vegans_ordir2step():
    steps = fg.select(cases.hellinger_mites(), mites().environment, seed=1).steps
    assert steps.index.tolist() == ["WatrCont", "Shrub", "Substrate", "Topo", "SubsDens"]
    adj_r2 = [0.260845327425, 0.317753591125, 0.365355058234, 0.400424877310, 0.436703834721]
    assert_allclose(steps["adj_r2"], adj_r2, rtol=1e-8)
    assert_allclose(steps["F"], [25.34988001847, 3.83604419261, 1.82505366976, 4.50946706248, 4.79988116235], rtol=1e-8)


def test_mir_follows_adespatial_in_any_row_order():
    expected, species = reference("mites")["detrended"]["LRUG"]["mir"], cases.detrended_mites()["LRUG"]
    selection = fg.select(species, cases.mite_dbmem(), method="mir", seed=1)
    assert (selection.selected, selection.stopped_by) == (expected["selected"], "moran")
    assert_allclose(selection.steps["morans_i"], expected["residual_moran"], rtol=1e-8)
    assert_allclose(selection.steps["p"], expected["p_approx"], atol=0.04)
    assert_allclose(fg.select(species[::-1], cases.mite_dbmem(), method="mir", seed=1).steps, selection.steps)


def test_mir_with_covariates_follows_the_residuals_of_the_whole_model():
    species, basis, topography = cases.detrended_mites()["LRUG"], cases.mite_dbmem(), mites().environment["Topo"]
    selection = fg.select(species, basis, method="mir", condition=topography, seed=1)
    left = fg.moran(selection.model.residuals, basis.weights, seed=1)
    assert_allclose(selection.steps["morans_i"].iloc[-1], left["I"], rtol=1e-8)
    assert selection.p == fg.moran(species, basis.weights, covariates=topography, seed=1)["p"].iloc[0]


@unguarded
@given(st.integers(0, 10**6), st.booleans())
def test_the_order_of_entry_is_that_of_trying_every_candidate(seed, orthonormal):
    y, x = noise(seed, 14, 2, "y"), waves(14, 6) if orthonormal else noise(seed + 1, 14, 6).cumsum(axis=1)
    order, aicc = [], [14 * np.log(least_squares(y)[1] / 14) + 2 + 4 / 12]
    for size in range(2, 8):
        order.append(min(x.columns.difference(order), key=lambda name: least_squares(y, x[[*order, name]])[1]))
        aicc.append(14 * np.log(least_squares(y, x[order])[1] / 14) + 2 * size + 2 * size * (size + 1) / (13 - size))
    units = 1 if orthonormal else 10.0 ** np.arange(-15, 15, 5)
    selected = fg.select(y, x * units, method="classic", alpha=0.99, permutations=99, seed=0).selected
    assert selected == order[: len(selected)]
    steps = fg.select(y, x, method="aicc").steps
    assert steps.index.tolist() == order[: np.argmin(aicc)]
    assert_allclose(steps["aicc"], aicc[1 : len(steps) + 1], rtol=1e-8)


@pytest.mark.parametrize("method", ["forward", "maxt"])
def test_a_tie_goes_to_the_first_column_and_a_perfect_fit_ends_the_search(method):
    x = waves(40, 8)
    for table in (x, x * np.arange(1, 9), x.assign(copy=x["w3"])):
        y = (x["w7"] + x["w3"] + x["w5"]).to_frame().assign(other=lambda table: table.iloc[:, 0] * 2)
        selection = fg.select(y[::-1], table, method=method, seed=1)
        assert (selection.selected, selection.stopped_by) == (["w3", "w5", "w7"], "perfect_fit")
        assert np.isfinite(selection.steps).all(axis=None)


def test_the_ceiling_never_refuses_the_first_variable():
    x = waves(40, 30)
    selection = fg.select(3 * x["w2"] + x["w25"], x.iloc[:, :10], seed=1)
    assert selection.selected == ["w2"]
    assert selection.adj_r2 > selection.ceiling


def test_both_sides_are_searched_alone_and_pay_for_two_tests():
    basis = cases.mite_dbmem()
    vectors = basis.vectors
    y = noise(0, 70, 6).set_axis(vectors.index).add(6 * vectors["MEM2"] + 2 * vectors["MEM69"], axis=0)
    both = fg.select(y, basis, autocorrelation="both", seed=1)
    sides = [fg.select(y, basis, autocorrelation=side, seed=1) for side in ("positive", "negative")]
    assert_allclose(both.global_test["p"], [1 - (1 - side.p) ** 2 for side in sides])
    significant = [side for side, p in zip(sides, both.global_test["p"], strict=True) if p <= 0.05]
    assert both.selected == [name for side in significant for name in side.selected] != []
    assert_allclose(both.steps["adj_r2"].iloc[-1], fg.rda(y, both).adj_r2)


def test_only_the_global_test_needs_residual_degrees_of_freedom():
    basis, y = cases.mite_dbmem(), cases.detrended_mites()
    with pytest.raises(fg.InputError, match=r"69 independent columns for 70 sites.*positive.*maxt"):
        fg.select(y, basis, autocorrelation="all")
    assert fg.select(y, basis, autocorrelation="all", method="maxt", permutations=99, seed=1).selected[0] == "MEM1"
    many = noise(0, 20, 60)
    assert fg.select(5 * many["x7"] + noise(1, 20, 1)["x0"], many, method="maxt", seed=1).selected == ["x7"]


@pytest.mark.parametrize(("n_candidates", "reason"), [(5, "global_test"), (0, "candidates")])
def test_selecting_nothing_is_a_result(n_candidates, reason):
    y = noise(0, 30, 2, "y")
    selection = fg.select(y, waves(30, n_candidates), seed=1)
    assert (selection.selected, selection.adj_r2, selection.stopped_by) == ([], 0, reason)
    assert selection.steps.columns.tolist() == ["r2", "adj_r2", "F", "p"]
    assert_allclose(selection.model.predict(y), np.tile(y.mean(), (30, 1)))
    assert selection.model.scores().shape == (30, 0)
    assert selection.model.test(seed=1).loc["model", "p"] == 1
    assert "selected: none" in repr(selection)


def test_selection_under_cca_ends_in_that_cca():
    selection = fg.select(mites().species, mites().environment, ordination="cca", permutations=99, seed=1)
    model = fg.cca(mites().species, selection, permutations=99, seed=1)
    assert selection.selected[0] == "WatrCont"
    assert_allclose(selection.steps.iloc[-1, :2], [model.r2, model.adj_r2])


def test_selected_aem_predict_at_sites_that_were_not_sampled():
    river = fg.FlowGraph.from_times(pd.Series(np.arange(60.0)))
    sampled = river.sites.index[::2]
    truth = pd.Series(np.cos(np.arange(60) / 9), river.sites.index)
    selection = fg.select(truth[sampled], river.subset(sampled).aem("sqrt_length"), seed=1)
    predicted = selection.predict(river)
    assert_allclose(predicted.loc[sampled], selection.model.fitted, atol=1e-9)
    assert np.abs(predicted.iloc[:, 0] - truth).max() < 0.15


def test_a_selection_can_be_repeated_from_its_seed():
    y, x = cases.hellinger_mites(), mites().environment
    first = fg.select(y, x, permutations=99)
    assert_allclose(fg.select(y[::-1], x, permutations=99, seed=first.seed).steps, first.steps)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "forwards"}, "Did you mean 'forward'"),
        ({"alpha": 5}, "between 0 and 1"),
        ({"permutations": 9}, "at least 19"),
        ({"method": "mir"}, "weights="),
        ({"weights": "queen"}, "would ignore"),
        ({"autocorrelation": "neg"}, "autocorrelation must be one of"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(fg.InputError, match=message):
        fg.select(noise(0, 20, 1), waves(20, 3), **options)
