"""RDA and CCA against vegan 2.6-4. Numbers written here were computed with it on the mites."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import flowgraph as fg
from tests.models.cases import hellinger_mites, least_squares, mites, noise, orders
from tests.support import reference


def mite_model(name):
    if name.startswith("cca"):
        condition = mites().sites if name.endswith("xy") else None
        return fg.cca(mites().species, mites().environment, condition=condition, seed=1)
    return fg.rda(hellinger_mites(), mites().environment, condition=mites().sites if name.endswith("xy") else None)


@pytest.mark.parametrize("name", ["rda_hellinger_on_env", "rda_hellinger_on_env_given_xy", "cca_counts_on_env"])
def test_the_mites_give_vegans_numbers(name):
    model, expected = mite_model(name), reference("mites")[name]
    for part in {"total", "conditioned", "constrained"} & set(expected):
        assert_allclose(model.inertia[part], expected[part], rtol=1e-8)
    for member in {"r2", "adj_r2", "eigenvalues"} & set(expected):
        assert_allclose(getattr(model, member), expected[member], rtol=1e-8)
    for by, key in [(None, "F"), ("term", "F_by_term"), ("margin", "F_by_margin")]:
        assert_allclose(model.test(by, permutations=1)["F"], expected[key], rtol=1e-8)
    scores = expected["first_3_rows_axes_1_2"]
    signs = np.sign(model.scores("species").iloc[0, :2] * scores["scaling2"]["species"][0])
    for scaling in (1, 2):
        for kind, rows in scores[f"scaling{scaling}"].items():
            assert_allclose(model.scores(kind, scaling).iloc[:3, :2] * signs, rows, rtol=1e-8)


def test_partial_cca_gives_vegans_numbers():
    model = mite_model("cca_given_xy")
    assert_allclose(model.inertia, [1.696017089487, 0.344090031395, 0.548629830930, 0.803297227162], rtol=1e-8)
    assert_allclose(model.eigenvalues[:3], [0.2541314748665, 0.1070994795054, 0.0564514860476], rtol=1e-8)
    assert_allclose(model.vif[:2], [2.92548042599, 6.15640989424], rtol=1e-8)
    by_term = [8.28681454682, 9.16994176029, 2.20822589832, 2.81634055528, 1.90766129833]
    by_margin = [1.19416450559, 5.92517524673, 1.90138394060, 2.27174873570, 1.90766129833]
    for by, expected in [(None, 3.47695037326), ("term", by_term), ("margin", by_margin)]:
        assert_allclose(model.test(by, permutations=1)["F"], expected, rtol=1e-8)
    first_rows = {
        "species": [0.1871703810886, -0.0356497215843],
        "sites": [-1.667881177475, -0.417369803165],
        "fitted_sites": [-0.9443006672151, -0.0221698990776],
        "biplot": [-0.623252428821, 0.229678654134],
    }
    signs = np.sign(model.scores("species").iloc[0, :2] * first_rows["species"])
    for kind, expected in first_rows.items():
        assert_allclose(model.scores(kind).iloc[0, :2] * signs, expected, rtol=1e-8)
    centroids = model.scores("centroids").loc[["Substrate[Barepeat]", "Topo[Hummock]"]].iloc[:, :2] * signs
    assert_allclose(centroids, [[-1.027693890987, 5.690054630838], [0.185313642963, 0.493908823954]], rtol=1e-8)


def test_axes_inflation_and_arrows_of_a_partial_rda_are_vegans():
    model = mite_model("rda_given_xy")
    axes = model.test("axis", permutations=orders(70, 199)).head(6)
    f = [18.41358516747, 6.20704567436, 4.95563261084, 2.80164728423, 1.86692967273, 1.09661038941]
    assert_allclose(axes["F"], f, rtol=1e-8)
    # vegan's permuted axes may reuse the loadings of earlier ones, which can only raise p.
    assert (axes["p"] <= [0.005, 0.005, 0.035, 0.425, 0.865, 0.995]).all()
    inflation = {"SubsDens": 2.96356210875, "Substrate[Interface]": 10.34655930095, "Shrub[None]": 2.17711372558}
    assert_allclose(model.vif[list(inflation)], list(inflation.values()), rtol=1e-8)
    arrows = [[0.2061618430473, 0.0758741149402], [0.2265726404469, 0.0617353187814]]
    assert_allclose(model.scores("biplot", 1).iloc[:2, :2].abs(), arrows, rtol=1e-8)


def test_cca_fits_counts_and_predicts_their_shares():
    model, counts = mite_model("cca"), mites().species
    assert_allclose(model.fitted.iloc[0, :3], [8.45588118781, 2.69015847905, 4.41711031135], rtol=1e-8)
    assert_allclose(model.fitted + model.residuals, counts, atol=1e-10)
    assert_allclose(model.predict(mites().environment).mul(counts.sum(axis=1), axis=0), model.fitted, atol=1e-10)


def test_adjusted_r2_of_cca_takes_off_the_mean_r2_of_permuted_predictors():
    counts, habitat, matrix = mites().species, mites().environment, orders(70, 12)
    chance = np.mean([fg.cca(counts.to_numpy()[order], habitat).r2 for order in matrix])
    model = fg.cca(counts, habitat, permutations=matrix)
    assert_allclose(model.adj_r2, 1 - (1 - model.r2) / (1 - chance), rtol=1e-8)


def test_one_response_is_ordinary_regression():
    y, x, z = noise(0, 30, 1, "y")["y0"], noise(1, 30, 3) * [1, 1e3, 1e-3] + 5, noise(2, 30, 1, "z")
    expected = sm.OLS(y, sm.add_constant(z.join(x))).fit()
    model = fg.rda(y, x, condition=z)
    assert_allclose(model.coefficients["y0"], expected.params, rtol=1e-8)
    assert_allclose(model.fitted["y0"], expected.fittedvalues, rtol=1e-8)
    assert_allclose(model.test("margin", permutations="parametric")["p"], expected.pvalues[2:], rtol=1e-8)
    whole = expected.f_test(np.eye(5)[2:]).pvalue
    for by in (None, "axis"):
        assert_allclose(model.test(by, permutations="parametric")["p"], whole, rtol=1e-8)
    new_x, new_z = noise(3, 4, 3), noise(4, 4, 1, "z")
    predicted = model.predict(new_x.iloc[:, ::-1], condition=new_z[::-1])
    assert_allclose(predicted["y0"], expected.predict(sm.add_constant(new_z.join(new_x))), rtol=1e-8)


def test_prediction_codes_factors_as_the_fit_did():
    model, few = mite_model("rda"), mites().environment.iloc[[40, 2]]
    assert_allclose(model.predict(few), model.fitted.loc[few.index], atol=1e-12)
    with pytest.raises(fg.InputError, match=r"'Topo'.*1 level.*Pool"):
        model.predict(few.assign(Topo="Pool"))
    with pytest.raises(fg.InputError, match=r"missing from the new predictors: Shrub"):
        model.predict(few.drop(columns="Shrub"))
    with pytest.raises(fg.InputError, match="needs condition= with x, y"):
        mite_model("rda_given_xy").predict(few)


@given(st.integers(0, 10**6), st.lists(st.integers(-60, 60), min_size=3, max_size=3), st.sampled_from([fg.rda, fg.cca]))
def test_neither_units_nor_row_order_change_a_result(seed, powers, ordinate):
    y, x = np.exp(noise(seed, 15, 4, "y")), noise(seed + 1, 15, 3)
    model = ordinate(y, x)
    other = ordinate(y.sample(frac=1, random_state=1), ((x + 1000) * 10.0 ** np.array(powers))[::-1])
    for kind in ("sites", "biplot"):
        assert_allclose(other.scores(kind).sort_index(), model.scores(kind), atol=1e-8)
    assert_allclose(other.test("margin", permutations=19, seed=1), model.test("margin", permutations=19, seed=1))


def test_aliased_columns_are_named_and_cost_no_degree_of_freedom():
    y, x = noise(0, 12, 2, "y"), noise(1, 12, 3)
    padded = x.assign(flat=0.1, total=x["x0"] + x["x1"])[["x0", "flat", "x1", "total", "x2"]]
    with pytest.warns(fg.FlowGraphWarning, match="same at every site: flat|aliased column of the predictors: total"):
        model = fg.rda(y, padded)
    assert model.aliased == ["flat", "total"]
    assert_allclose(model.adj_r2, fg.rda(y, x).adj_r2)
    assert_allclose(model.residuals, least_squares(y, x)[0], atol=1e-12)
    assert_allclose(model.predict(padded), model.fitted, atol=1e-12)
    assert model.test("term", seed=1)["df"].tolist() == [1, 0, 1, 0, 1]
    assert model.test("margin", seed=1)["df"].tolist() == [0, 0, 0, 0, 1]
    assert np.isinf(model.vif).tolist() == [False, True, False, True, False]


def test_a_perfect_fit_gives_finite_numbers():
    x = noise(0, 12, 2)
    model = fg.rda(x["x0"] * 2 + 1, x)
    tests = model.test("margin", seed=1)
    assert_allclose([model.r2, model.adj_r2], 1)
    assert np.isfinite(tests).all(axis=None)
    assert tests["p"].tolist() == [0.001, 1]


def test_groups_recover_clusters_whatever_the_row_order():
    kinds = pd.Series(list("aaaaaabbbbccc") * 2, name="kind")
    y = noise(0, 26, 3, "y") * 0.1 + pd.get_dummies(kinds).to_numpy()
    expected = kinds.map({"a": 1, "b": 2, "c": 3}).tolist()
    assert fg.rda(y, kinds).groups(3, seed=1).tolist() == expected
    assert fg.rda(y[::-1], kinds).groups(3, seed=2).sort_index().tolist() == expected
    with pytest.raises(fg.InputError, match="from 1 to 3"):
        fg.rda(y, kinds).groups(4)


def test_a_model_is_a_snapshot_that_can_be_shown_and_saved():
    habitat = mites().environment.copy()
    model = fg.rda(hellinger_mites().to_numpy(), habitat)
    habitat.iloc[:, 0] = 0.0
    assert model.fitted.index.equals(habitat.index)
    assert "adjusted R²: 0.4367" in repr(pickle.loads(pickle.dumps(model)))
    assert "RDA1" in model._repr_html_()
    with pytest.raises(AttributeError):
        model.adj_r2 = 1


Y, X = noise(0, 8, 2, "y"), noise(1, 8, 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fg.rda(Y.assign(y1=[np.nan, *range(7)]), X), "y1"),
        (lambda: fg.rda(Y.assign(note="dry"), X), "note"),
        (lambda: fg.rda(Y, X.assign(x0=np.inf)), "x0"),
        (lambda: fg.rda(Y, X.assign(soil=[None, *"aaabbbb"])), "'soil'.*missing at 1 site: 0"),
        (lambda: fg.rda(Y, X.assign(name=list("abcdefgh"))), "'name'.*differs at every site"),
        (lambda: fg.rda(Y, X.assign(day=pd.date_range("2020", periods=8))), "'day'.*neither numbers"),
        (lambda: fg.rda(Y, X[["x0", "x0"]]), "share 1 name: x0"),
        (lambda: fg.rda(Y, X.iloc[1:]), "sites of the predictors"),
        (lambda: fg.rda(Y, noise(1, 8, 20)), "7 independent columns for 8 sites"),
        (lambda: fg.rda(Y[:2], X[:2]), "at least 3 sites"),
        (lambda: fg.rda(Y * 0 + 0.1, X), "same at every site"),
        (lambda: fg.rda(Y, X, condition=Y), "condition.*explains all"),
        (lambda: fg.cca(Y, X), "negative values in 2 columns"),
        (lambda: fg.cca(Y.abs().mul(Y.index != 3, axis=0), X), "zero at 1 site: 3"),
        (lambda: fg.cca(Y.abs()["y0"], X), "same relative abundances"),
        (lambda: fg.rda(Y, X).test(permutations="parametric"), "one response column"),
        (lambda: fg.rda(Y, X).test("terms"), "Did you mean 'term'"),
        (lambda: fg.rda(Y, pd.Series(["<1", *"2233444"], name="nitrate")), r"'nitrate'.*looks like numbers.*'<1'"),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises(fg.InputError, match=message):
        call()


def test_guesses_are_announced():
    with pytest.warns(fg.FlowGraphWarning, match="zero at every site: ghost"):
        assert_allclose(fg.cca(Y.abs().assign(ghost=0), X).r2, fg.cca(Y.abs(), X).r2)


def test_aliases_are_named_in_a_condition_and_in_a_partition():
    twice = X.iloc[:, :1].assign(twin=2 * X.iloc[:, 0])
    with pytest.warns(fg.FlowGraphWarning, match="aliased column of the condition: twin"):
        fg.rda(Y, X.iloc[:, 1], condition=twice)
    with pytest.warns(fg.FlowGraphWarning, match="aliased column of the table 'one': twin"):
        fg.partition(Y, {"one": twice, "other": X.iloc[:, 1]})


def test_an_empty_condition_serves_for_prediction_too():
    model = fg.rda(Y, X, condition=X[[]])
    assert_allclose(model.predict(X, condition=X[[]]), model.fitted)


def test_a_response_is_labelled_by_the_column_that_matches_the_predictors():
    habitat = noise(1, 12, 2).set_axis([f"s{number}" for number in range(12)])
    response = noise(2, 12, 2, "y").set_axis(habitat.index)
    misread = response.rename_axis("station").reset_index().set_axis([f"visit{number}" for number in range(12)])
    with pytest.warns(fg.FlowGraphWarning, match="station"):
        assert fg.rda(misread, habitat).r2 == pytest.approx(fg.rda(response, habitat).r2)
