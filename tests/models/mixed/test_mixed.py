import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import flowgraph as fg
from flowgraph.models.mixed import solvers


def basin(seed, n=60, variances=(2, 1, 0.3)):
    """A random river, its two processes, a covariate and a factor, and a response drawn from the model."""
    random = np.random.default_rng(seed)
    edges = pd.DataFrame(
        {"source": range(1, n), "target": [random.integers(max(0, i - 6), i) for i in range(1, n)]}
    ).assign(length=random.uniform(0.2, 3, n - 1))
    river = fg.FlowGraph.from_edges(edges, range(n))
    processes = {"down": river, "up": river.reverse()}
    covariates = pd.DataFrame({"height": random.normal(900, 50, n), "rock": np.resize(["a", "b", "c"], n)})
    covariance = dense_covariance(processes, variances, np.arange(n))
    response = np.linalg.cholesky(covariance) @ random.normal(size=n) + design(covariates) @ [3, 0.02, 1, -1]
    return pd.Series(response, name="y"), processes, covariates


def design(covariates):
    return sm.add_constant(pd.get_dummies(covariates, drop_first=True)).to_numpy(dtype=float)


def dense_covariance(processes, variances, observed):
    *shares, noise = variances
    matrices = [graph.site_edge_matrix("sqrt_length").to_numpy() for graph in processes.values()]
    parts = [
        share * e @ e.T / np.mean(np.sum(e[observed] ** 2, axis=1)) for share, e in zip(shares, matrices, strict=True)
    ]
    return sum(parts) + noise * np.eye(len(parts[0]))


def kriging(covariance, x, y, observed, site):
    """The textbook system with Lagrange multipliers, for a site that is not among the observed."""
    system = np.block([[covariance[np.ix_(observed, observed)], x[observed]], [x[observed].T, np.zeros((4, 4))]])
    target = np.concatenate([covariance[observed, site], x[site]])
    weights = np.linalg.solve(system, target)
    return weights[: len(observed)] @ y[observed], np.sqrt(covariance[site, site] - weights @ target)


def deviance(covariance, x, y):
    inverse = np.linalg.inv(covariance)
    residuals = y - x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse @ y)
    return np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(x.T @ inverse @ x)[1] + residuals @ inverse @ residuals


@pytest.fixture(scope="module")
def case():
    response, processes, covariates = basin(1)
    observed = np.sort(np.random.default_rng(0).permutation(60)[:40])
    model = fg.mixed_model(response[observed], processes, covariates=covariates)
    covariance = dense_covariance(processes, model.variances, observed)
    return model, covariance, design(covariates), response.to_numpy(), observed


def test_predictions_are_the_textbook_blup(case, monkeypatch):
    model, covariance, x, y, observed = case
    assert (model.variances > 0.01).all()
    # A new observation at an observed site is one more site, with the same processes and its own noise.
    noise = model.variances["noise"]
    twice = np.tile(covariance - noise * np.eye(60), (2, 2)) + noise * np.eye(120)
    expected = [kriging(twice, np.tile(x, (2, 1)), y, observed, 60 + site) for site in range(60)]
    assert_allclose(model.predict()[["mean", "se"]], expected, rtol=1e-8)
    monkeypatch.setattr(solvers, "BLOCK", 1)
    assert_allclose(model.predict()[["mean", "se"]], expected, rtol=1e-8)


def test_leave_one_out_equals_brute_force(case):
    model, covariance, x, y, observed = case
    expected = [kriging(covariance, x, y, observed[observed != site], site) for site in observed]
    assert model.cross_validate().index.tolist() == observed.tolist()
    assert_allclose(model.cross_validate()[["mean", "se"]], expected, rtol=1e-8)


def test_coefficients_are_those_of_generalised_least_squares(case):
    model, covariance, x, y, observed = case
    expected = sm.GLS(y[observed], x[observed], covariance[np.ix_(observed, observed)]).fit()
    assert model.coefficients.index.tolist() == ["intercept", "height", "rock[b]", "rock[c]"]
    assert_allclose(
        model.coefficients, np.column_stack([expected.params, expected.bse, expected.conf_int()]), rtol=1e-6
    )


@settings(max_examples=15)
@given(st.integers(0, 1000), st.sampled_from([(2, 1, 0.3), (0, 0, 1), (50, 0, 0.01), (0, 5, 1e-6)]))
def test_no_other_variances_are_more_likely(seed, truth):
    response, processes, covariates = basin(seed, 25, truth)
    found = fg.mixed_model(response, processes, covariates=covariates).variances.to_numpy()
    parts = np.array([dense_covariance(processes, unit, np.arange(25)) for unit in np.eye(3)])
    random, x = np.random.default_rng(seed), design(covariates)
    rivals = [
        *found * random.uniform(0.97, 1.03, (30, 3)),
        *(found + 1e-3 * np.eye(3)),
        *10 ** random.uniform(-3, 2, (150, 3)),
    ]
    best, *others = (deviance(np.tensordot(each, parts, 1), x, response.to_numpy()) for each in [found, *rivals])
    assert best <= min(others) + 1e-5


def test_balanced_groups_give_the_variances_of_the_anova_table():
    groups = np.repeat(range(6), 4)
    edges = pd.DataFrame({"source": [*["top"] * 6, *(f"g{g}" for g in groups)], "length": [1.0] * 6 + [0.0] * 24})
    graph = fg.FlowGraph.from_edges(edges.assign(target=[*(f"g{g}" for g in range(6)), *range(24)]), range(24))
    y = pd.Series(np.random.default_rng(2).normal(groups, 1))
    within, between = y.groupby(groups).var().mean(), 4 * y.groupby(groups).mean().var()
    assert_allclose(fg.mixed_model(y, {"group": graph}).variances, [(between - within) / 4, within], rtol=1e-6)

    y -= y.groupby(groups).transform("mean")
    model = fg.mixed_model(y, {"group": graph})
    assert model.variances["group"] == 0
    expected = sm.OLS(y, np.ones(24)).fit().get_prediction().conf_int(obs=True)
    assert_allclose(model.predict()[["lower", "upper"]], expected, rtol=1e-6)


def test_intervals_cover_new_observations():
    covered = []
    for seed in range(30):
        response, processes, covariates = basin(seed, 100)
        predicted = fg.mixed_model(response[::2], processes, covariates=covariates).predict()[1::2]
        covered.append(response[1::2].between(predicted["lower"], predicted["upper"]).mean())
    assert 0.92 < np.mean(covered) < 0.97


def test_k_fold_refits_without_each_fold():
    response, processes, covariates = basin(3, 16)
    model = fg.mixed_model(response, processes, covariates=covariates)
    refitted = fg.mixed_model(response.drop(5), processes, covariates=covariates)
    assert_allclose(model.cross_validate(16).loc[5], refitted.predict().loc[5], rtol=1e-5)
    first = model.cross_validate(8)
    assert_frame_equal(model.cross_validate(8, seed=first.attrs["seed"]), first)
    with pytest.raises(fg.InputError, match="from 2 to 16"):
        model.cross_validate(17)


def test_row_order_and_units_change_nothing():
    response, processes, covariates = basin(4, 30)
    model = fg.mixed_model(response, processes, covariates=covariates)
    shuffled = {
        name: graph.subset(np.random.default_rng(len(name)).permutation(30)) for name, graph in processes.items()
    }
    rescaled = covariates.assign(height=1e-6 * covariates["height"]).iloc[::-1]
    other = fg.mixed_model(1e6 * response.sample(frac=1, random_state=0) + 1e9, shuffled, covariates=rescaled)
    assert_allclose(other.variances, 1e12 * model.variances, rtol=1e-5)
    assert_allclose(
        other.cross_validate(3, seed=1)["se"].sort_index(), 1e6 * model.cross_validate(3, seed=1)["se"], rtol=1e-5
    )


def test_each_response_is_fitted_by_itself():
    response, processes, covariates = basin(5, 30)
    table = pd.DataFrame({"a": response.iloc[:20], "b": response.iloc[8:] ** 2})
    model = fg.mixed_model(table, processes, covariates=covariates)
    for name in table:
        alone = fg.mixed_model(table[name].dropna(), processes, covariates=covariates)
        assert_allclose(model.variances.loc[name], alone.variances, rtol=1e-6)
        assert_frame_equal(model.predict().loc[name], alone.predict())
        assert_frame_equal(model.cross_validate().loc[name], alone.cross_validate())
        assert_frame_equal(model.coefficients.loc[name], alone.coefficients)
    assert "2 responses, observed at 30 of 30 sites" in repr(model)
    assert "rock[b]" in alone._repr_html_()


def test_all_the_aem_of_a_graph_predict_as_it_does():
    response, processes, _ = basin(6, 30)
    sources = (processes["down"], processes["down"].aem("sqrt_length"))
    assert_frame_equal(*(fg.mixed_model(response.iloc[:22], {"down": source}).predict() for source in sources))


def test_negative_eigenvalues_are_left_out_unless_they_are_all_there_is():
    basis = fg.dbmem(np.random.default_rng(0).random((30, 2)))
    response = 9 * basis.vectors.iloc[:, [0, -1]].sum(axis=1) + np.random.default_rng(1).normal(0, 0.3, 30)
    with pytest.warns(fg.FlowGraphWarning, match="negative eigenvalue"):
        whole = fg.mixed_model(response, {"space": basis})
    assert_frame_equal(whole.predict(), fg.mixed_model(response, {"space": basis.positive()}).predict())
    assert fg.mixed_model(response, {"broad": basis.positive(), "fine": basis.negative()}).variances["fine"] > 0.1


def test_sites_whose_covariates_cannot_serve_are_named():
    response, processes, covariates = basin(7, 30)
    covariates.loc[0, "rock"], covariates.loc[28, "rock"], covariates.loc[27, "height"] = "once", "new", np.nan
    covariates["twice"] = 2 * covariates["height"] + (covariates.index == 26)
    with pytest.warns(fg.FlowGraphWarning, match="covariates: twice.*at the sites of 'y'"):
        model = fg.mixed_model(response.iloc[:25], processes, covariates=covariates.drop(29))
    with pytest.warns(fg.FlowGraphWarning, match=r"4 sites \(26, 27, 28, 29\)"):
        assert model.predict().index.tolist() == list(range(26))
    for folds in (None, 5):
        with pytest.warns(fg.FlowGraphWarning, match=r"1 site \(0\)"):
            assert model.cross_validate(folds, seed=0).index.tolist() == list(range(1, 25))
    with pytest.raises(fg.InputError, match="missing at 1 observed site: 27"):
        fg.mixed_model(response, processes, covariates=covariates)


def test_variances_that_the_data_cannot_give_are_reported():
    response, processes, _ = basin(8, 20)
    with pytest.warns(fg.FlowGraphWarning, match="told apart"):
        fg.mixed_model(response, {"one": processes["down"], "same": processes["down"]})
    with pytest.warns(fg.FlowGraphWarning, match="'down', 'up' is set to 0"):
        model = fg.mixed_model(response, processes, edge_weights=np.zeros(19))
    assert_allclose(model.variances, [0, 0, response.var()])


def test_bad_input_is_refused():
    response, processes, covariates = basin(9, 20)
    for values, sources, fixed, message in [
        (response, list(processes.values()), None, "by name"),
        (response, {"habitat": covariates}, None, "goes in covariates"),
        (response.rename({3: 99}), processes, None, "missing from down, up: 99"),
        (response * 0 + 0.1, processes, None, "nothing to model"),
        (response * np.nan, processes, None, "no values"),
        (response.iloc[:6], processes, covariates, "too few"),
        (response, processes, response, "give it exactly"),
        (response, processes, ["height"], "not the names"),
    ]:
        with pytest.raises(fg.InputError, match=message):
            fg.mixed_model(values, sources, covariates=fixed)


def both_ways(river):
    return {"downstream": river, "upstream": river.reverse()}


def test_adding_prediction_points_leaves_the_model_unchanged():
    doubs = fg.datasets.doubs()
    richness = (doubs.fish > 0).sum(axis=1).iloc[::2]
    few, many = (
        fg.mixed_model(richness, both_ways(fg.FlowGraph.from_streams(doubs.streams, sites)))
        for sites in (doubs.sites.loc[richness.index], doubs.sites)
    )
    assert_allclose(many.variances, few.variances, rtol=1e-6)
    assert_allclose(many.predict().loc[richness.index], few.predict(), rtol=1e-6)


def test_stream_temperature_in_the_middle_fork(outside):
    folder = outside / "middlefork"
    river = fg.FlowGraph.from_streams(folder / "edges.gpkg", folder / "sites.gpkg", site_id="pid")
    sites = gpd.read_file(folder / "sites.gpkg").set_index("pid")
    model = fg.mixed_model(sites["Summer_mn"], both_ways(river), covariates=sites[["ELEV_DEM", "AREAWTMAP"]])
    left_out = model.cross_validate()
    assert np.sqrt(np.mean((left_out["mean"] - sites["Summer_mn"]) ** 2)) <= 0.48
    assert sites["Summer_mn"].between(left_out["lower"], left_out["upper"]).mean() > 0.88


def test_predictions_far_outside_the_observations_are_named():
    chain = fg.FlowGraph.from_edges(pd.DataFrame({"source": range(13), "target": range(1, 14), "length": 1.0}))
    depth = pd.Series([*np.arange(11) * 7 % 11, 19, 23, -30], name="depth")
    response = depth.iloc[:11] + np.random.default_rng(0).normal(0, 0.01, 11)
    with pytest.warns(fg.FlowGraphWarning, match=r"reach -(29\.9|30).* at 2 sites: 12, 13\."):
        fg.mixed_model(response, {"downstream": chain}, covariates=depth).predict()


def test_changing_the_weights_after_the_fit_changes_no_prediction():
    doubs = fg.datasets.doubs()
    river = fg.FlowGraph.from_streams(doubs.streams, doubs.sites)
    weights, altitude = np.sqrt(river.edges["length"]), doubs.environment["Alt"].iloc[::2]
    model = fg.mixed_model(altitude, {"downstream": river}, edge_weights=weights)
    weights.iloc[:40] = 0
    np.testing.assert_allclose(model.predict(), fg.mixed_model(altitude, {"downstream": river}).predict(), rtol=1e-6)
