"""SSN2's and phylolm's values, and the real rivers."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import logit

import flowgraph as fg
from flowgraph.models.mixed import fit, problem
from tests.support import ROOT

SSN2, PHYLOLM = (json.loads((ROOT / f"tests/reference/{name}.json").read_text()) for name in ("ssn2", "phylolm"))
GAUSSIAN = ["tailup", "taildown", "tailup_taildown", "tailup_taildown_euclid"]
COUNTS = {
    "poisson": {"family": "poisson"},
    "nbinomial": {"family": "negative_binomial", "dispersion": 5},
    "binomial": {"family": "binomial"},
    "binomial_trials": {"family": "binomial", "trials": 41},
}
pytestmark = pytest.mark.filterwarnings("ignore:Observations of .* run from")


def rmse(model, observed):
    return np.sqrt(np.mean((model.cross_validate()["mean"] - observed) ** 2))


@pytest.fixture(scope="module")
def middle_fork(outside):
    folder = outside / "middlefork"
    sites = pd.concat([gpd.read_file(folder / f"{name}.gpkg") for name in ("sites", "pred1km")]).set_index("pid")
    return fg.FlowGraph.from_streams(folder / "edges.gpkg", sites), sites, sites[["ELEV_DEM", "AREAWTMAP"]]


def processes_of(river, name, known):
    makers = {"tailup": river.tail_up, "taildown": river.tail_down, "euclid": river.euclidean}
    given = {key: value for key, value in SSN2["models"][name]["known"]["parameters"].items() if key in makers}
    return {
        key: makers[key](range=value["range"], variance=value["de"]) if known else makers[key]()
        for key, value in given.items()
    }


def by_pid(values):
    return pd.DataFrame(values).rename(int)


def test_the_covariance_is_that_of_ssn2(middle_fork):
    expected = SSN2["models"][GAUSSIAN[-1]]["known"]["covariance"]
    river = middle_fork[0].subset(map(int, expected["labels"]))
    found = sum(each.variance * each.covariance() for each in processes_of(river, GAUSSIAN[-1], True).values())
    assert_allclose(found + 0.1 * np.eye(45), expected["values"], atol=1e-8)


@pytest.mark.parametrize("name", GAUSSIAN)
def test_known_parameters_give_the_numbers_of_ssn2(middle_fork, name, monkeypatch):
    for module in (problem, fit):
        monkeypatch.setattr(module, "FEW", 0)
    (river, sites, x), known = middle_fork, SSN2["models"][name]["known"]
    model, by_ml = (
        fg.mixed_model(sites["Summer_mn"], processes_of(river, name, True), covariates=x, noise=0.1, method=method)
        for method in ("reml", "ml")
    )
    assert_allclose([model.aic, by_ml.aic - 6], [known["minus2ll"], known["minus2ll_ml"]], rtol=1e-8)
    assert_allclose(model.coefficients[["estimate", "se"]], pd.DataFrame(known, columns=["coef", "se"]), rtol=1e-6)
    for found, expected in (
        (model.cross_validate(), by_pid(known["loo"])),
        (model.predict(), by_pid(known["pred1km"])),
    ):
        assert_allclose(found.loc[expected.index, ["mean", "se"]], expected, rtol=1e-6)
    assert_allclose(model.predict_mean(sites.index[45:])[["mean", "se"]], list(known["block"].values()), rtol=1e-6)


@pytest.mark.parametrize("name", COUNTS)
def test_known_parameters_give_the_count_models_of_ssn2(middle_fork, name):
    (river, sites, x), known = middle_fork, SSN2["models"][name]["known"]
    y = sites["C16"].iloc[:45]
    y = y > SSN2["C16_median"] if name == "binomial" else y
    model = fg.mixed_model(y, processes_of(river, name, True), covariates=x, noise=0.1, **COUNTS[name])
    assert -2 * model.log_likelihood + 45 * np.log(2 * np.pi) == pytest.approx(known["minus2ll"], abs=1e-3)
    assert_allclose(model.coefficients[["estimate", "se"]], pd.DataFrame(known, columns=["coef", "se"]), rtol=1e-3)
    expected, link = by_pid(known["pred1km"]), logit if name.startswith("binomial") else np.log
    assert_allclose(link(model.predict().loc[expected.index, "mean"]), expected["fit"], atol=1e-3)


@pytest.mark.parametrize("name", ["tailup", "taildown", "tailup_taildown", "random_netID"])
def test_fits_are_as_likely_and_as_accurate_as_those_of_ssn2(middle_fork, name):
    (river, sites, x), theirs = middle_fork, SSN2["models"][name]["fitted"]
    processes = processes_of(river, name, False) | ({"basin": sites["netID"]} if "netID" in name else {})
    model = fg.mixed_model(sites["Summer_mn"], processes, covariates=x)
    assert -2 * model.log_likelihood <= theirs["minus2ll"]
    assert rmse(model, sites["Summer_mn"]) <= 1.01 * theirs["loo_rmse"]


def test_presences_that_diverge_in_ssn2_are_held_by_the_penalty_and_said_to_be(middle_fork):
    river, sites, x = middle_fork
    model = fg.mixed_model(sites["C16"].iloc[:45] > 32, river.tail_up(), covariates=x, family="binomial")
    assert 4 < model.variances.sum() < 9
    assert "a penalty bounds them" in repr(model)


def from_csv(folder):
    sites = pd.read_csv(folder / "sites.csv", index_col=0)
    return fg.FlowGraph.from_edges(pd.read_csv(folder / "edges.csv"), sites), sites


def test_the_default_model_matches_ssn2_on_the_adige_and_the_missouri(outside):
    adige = gpd.read_file(outside / "adige/sites.gpkg").set_index("code")
    missouri, sites = from_csv(outside / "missouri")
    cases = {
        "adige_richness": (
            adige["richness"],
            fg.FlowGraph.from_streams(outside / "adige/edges.gpkg", adige),
            adige[["Z", "buf.agr.p"]],
        ),
        "missouri_site_means": (sites["temperature"], missouri, sites[["ELEV"]]),
    }
    for name, (y, river, x) in cases.items():
        model = fg.mixed_model(y, river, covariates=x)
        assert -2 * model.log_likelihood <= SSN2["rivers"][name]["minus2ll"]
        assert rmse(model, y) <= 1.01 * SSN2["rivers"][name]["loo_rmse"]


@pytest.mark.filterwarnings("ignore:.*(gap|duplicate line|at 1 outlet)")
@pytest.mark.parametrize("name", ["salmon", "otter", "waitaki_eel"])
def test_visits_and_detections_beat_a_plain_glm_that_has_seen_all_the_data(outside, name):
    folder, options = outside / name, {"family": "binomial"}
    if name == "salmon":
        (river, sites), visits = from_csv(folder), pd.read_csv(folder / "visits.csv", index_col=0)
        y, x, options = (
            visits["temperature"],
            visits.join(sites["ELEV"], on="site")[["ELEV"]],
            {"sites": visits["site"]},
        )
    elif name == "otter":
        sites = gpd.read_file(folder / "sites.gpkg").set_index("ID")
        y, x, options["trials"] = sites["nb_dets"], sites[["P100ZTC", "ZT200_K"]], sites["nb_vsts"]
    else:
        visits = gpd.read_file(folder / "sites.gpkg").set_index("visit")
        sites = visits.drop_duplicates("child_i").set_index("child_i")
        y, x, options["sites"] = visits["data_value"], visits[["loc_elev", "DamAffected"]], visits["child_i"]
    river = river if name == "salmon" else fg.FlowGraph.from_streams(folder / "edges.gpkg", sites)
    model = fg.mixed_model(y, {"up": river.tail_up(), "down": river.tail_down()}, covariates=x, **options)
    trials, family = options.get("trials", 1), sm.families.Binomial() if "family" in options else None
    plain = sm.GLM(y / trials, sm.add_constant(x), family, var_weights=trials * np.ones(len(y))).fit()
    assert model.converged
    assert rmse(model, y) < np.sqrt(np.mean((plain.fittedvalues * trials - y) ** 2))


@pytest.fixture(scope="module")
def carnivores():
    data = fg.datasets.carnivores()
    return fg.FlowGraph.from_tree(data.tree), np.log(data.traits)


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("name", ["BM", "BM_error", "OUrandomRoot"])
def test_phylogenetic_regression_gives_the_numbers_of_phylolm(carnivores, name, method):
    (tree, traits), theirs = carnivores, PHYLOLM["regressions"]["range_on_size"][name][method]
    process = tree
    if name == "OUrandomRoot":
        process = tree.tail_down(range=1 / theirs["parameter"])
    options = {"covariates": traits[["size"]], "noise": None if name == "BM_error" else 0, "method": method}
    model = fg.mixed_model(traits["range"], process, **options)
    if theirs["sigma2"] < 1e-8:  # phylolm stops on its bound, at the lower of two peaks.
        assert model.log_likelihood > theirs["loglik"] + 0.02
        model = fg.mixed_model(traits["range"], tree.tail_down(range=1, variance=0), **options)
    assert model.log_likelihood == pytest.approx(theirs["loglik"], abs=1e-6)
    # With error, phylolm's own search settles only five digits. Its errors divide by n − p even under ML.
    expected = pd.DataFrame(theirs, columns=["coef", "se"]) * [1, (68 / 70) ** 0.5 if method == "ml" else 1]
    assert_allclose(model.coefficients[["estimate", "se"]], expected, rtol=1e-5 if name == "BM_error" else 1e-6)
    if name == "OUrandomRoot":
        assert fg.mixed_model(traits["range"], tree.tail_down(), **options).log_likelihood >= theirs["loglik"] - 1e-7


def test_ancestral_states_are_those_of_phytools(carnivores):
    tree = fg.FlowGraph.from_tree(fg.datasets.carnivores().tree, sites="all")
    predicted = fg.mixed_model(carnivores[1]["size"], tree, noise=0).predict()
    theirs, depths = pd.DataFrame(PHYLOLM["traits"]["log_size"]["ancestral_fastAnc"]), tree.covariance("sqrt_length")
    connected = tree.flow_connected().rename(columns=lambda label: str(label).replace(" ", "_"))
    heights = pd.Series(np.diag(depths), depths.index)
    nodes = [heights[connected[pair.split("|")].all(axis=1)].idxmax() for pair in theirs.index]
    assert_allclose(predicted.loc[nodes, ["mean", "se"]] ** [1, 2], theirs, rtol=1e-6)
