import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import optimize

import flowgraph as fg
from tests.processes.oracle import random_graph


@pytest.fixture(scope="module")
def survey():
    """Three yearly visits to each of 24 of a river's 30 sites."""
    river, rng = random_graph(0, 30), np.random.default_rng(0)
    visits = pd.DataFrame({"site": np.repeat(range(24), 3), "year": np.tile([1, 2, 3], 24)}).rename(
        lambda row: f"v{row}"
    )
    depth = pd.Series(rng.normal(size=30), name="depth")
    field = np.linalg.cholesky(river.tail_up(range=9).covariance().sort_index().sort_index(axis=1)) @ rng.normal(
        size=30
    )
    eta = (0.5 * depth + 0.6 * field)[visits["site"]].to_numpy() + 0.3 * visits["year"]
    visits["effort"] = rng.integers(2, 9, 72)
    visits["count"] = rng.poisson(visits["effort"] * np.exp(eta))
    visits["seen"] = rng.binomial(visits["effort"], 1 / (1 + np.exp(-eta)))
    return river, visits.assign(value=eta + rng.normal(0, 0.3, 72)), depth


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "binomial"])
def test_without_variance_a_model_is_the_plain_glm(survey, family):
    river, visits, depth = survey
    x, offset = sm.add_constant(visits.join(depth, on="site")[["depth", "year"]]), np.log(visits["effort"])
    if family == "binomial":
        y, options = visits["seen"], {"trials": visits["effort"]}
        plain = sm.GLM(np.column_stack([y, visits["effort"] - y]), x, sm.families.Binomial())
    else:
        y, options = visits["count"], {"offset": offset} | ({} if family == "poisson" else {"dispersion": 4})
        plain = sm.GLM(
            y,
            x,
            sm.families.Poisson() if family == "poisson" else sm.families.NegativeBinomial(alpha=0.25),
            offset=offset,
        )
    model = fg.mixed_model(
        y,
        river.tail_up(range=1, variance=0),
        covariates=[depth, visits["year"]],
        sites=visits["site"],
        family=family,
        noise=0,
        method="ml",
        **options,
    )
    plain = plain.fit(method="newton")
    assert_allclose(model.coefficients[["estimate", "se"]], np.column_stack([plain.params, plain.bse]), rtol=1e-6)
    assert model.aic == pytest.approx(plain.aic, abs=1e-5)
    expected = plain.family.fitted(plain.params @ [np.ones(30), depth, np.full(30, 2)])
    assert_allclose(model.predict(covariates={"year": 2})["mean"].sort_index(), expected, rtol=1e-6)
    with pytest.raises(fg.InputError, match="year differ among the visits"):
        model.predict()


def test_cross_validation_of_counts_equals_a_fit_without_the_site(survey):
    river, visits, depth = survey
    options = {
        "covariates": depth,
        "sites": visits["site"],
        "family": "binomial",
        "trials": visits["effort"],
        "noise": 0.1,
    }
    process, held = river.tail_up(range=9, variance=0.4), visits["site"] == 5
    left_out = fg.mixed_model(visits["seen"], process, **options).cross_validate()
    without = fg.mixed_model(visits["seen"].mask(held), process, **options).predict()
    assert left_out.index.equals(visits.index)
    assert_allclose(
        left_out[held][["mean", "se"]], np.outer(visits["effort"][held], without.loc[5, ["mean", "se"]]), rtol=1e-6
    )
    assert without["lower"].min() > 0
    assert without["upper"].max() < 1


def test_estimated_variances_widen_the_errors_of_counts_for_an_effect_without_a_range(survey):
    river, visits, _ = survey
    options = {"sites": visits["site"], "family": "poisson", "noise": 0}
    estimated = fg.mixed_model(
        visits["count"], {"none": river.tail_up(range=1, variance=0), "site": visits["site"]}, **options
    )
    # A range far below the length of any edge leaves one independent effect for each site.
    known = fg.mixed_model(visits["count"], river.tail_up(range=1e-9, variance=estimated.variances["site"]), **options)
    assert_allclose(estimated.coefficients["estimate"], known.coefficients["estimate"], rtol=1e-6)
    assert 1.05 < estimated.coefficients["se"].item() / known.coefficients["se"].item() < 1.4


def test_random_intercepts_give_the_variances_of_the_anova_table(survey):
    river, visits, _ = survey
    processes = {"none": river.tail_up(range=1, variance=0), "site": visits["site"], "year": visits["year"]}
    model = fg.mixed_model(visits["value"], processes, sites=visits["site"])
    table = visits.pivot(index="site", columns="year", values="value").to_numpy()
    noise = np.sum((table - table.mean(0) - table.mean(1)[:, None] + table.mean()) ** 2) / (23 * 2)
    expected = [0, table.mean(1).var(ddof=1) - noise / 3, table.mean(0).var(ddof=1) - noise / 24, noise]
    assert_allclose(model.variances, expected, rtol=1e-4)
    # Without its own site, a visit is known by its year alone.
    left_out = model.cross_validate()["mean"].groupby(visits["year"]).mean()
    assert_allclose(left_out, table.mean(0), atol=0.02)


def test_row_order_workers_and_pickling_change_nothing(survey):
    river, visits, depth = survey
    process, columns = river.tail_down(), ["count", "seen"]
    model = fg.mixed_model(visits[columns], process, covariates=depth, sites=visits["site"], family="poisson")
    shuffled = visits.sample(frac=1, random_state=0)
    with joblib.parallel_config("threading"):
        other = fg.mixed_model(
            shuffled[columns], process, covariates=depth[::-1], sites=visits["site"], family="poisson", n_jobs=2
        )
    assert_frame_equal(pickle.loads(pickle.dumps(other)).predict(), model.predict())
    assert model.ranges.shape == (2, 1)
    assert model.predict_mean([1, 2]).index.tolist() == columns


def test_estimates_on_a_bound_are_noted_and_those_that_diverge_are_warned_of(survey):
    river, visits, _ = survey
    level = visits["value"] - visits.groupby("site")["value"].transform("mean")
    model = fg.mixed_model(level, river.tail_up(), sites=visits["site"])
    assert model.variances["tail_up"] == 0
    assert model.converged
    assert "on its bound of 0" in repr(model)
    with pytest.warns(fg.FlowGraphWarning, match="in spite of its penalty"):
        wild = fg.mixed_model(
            visits["count"], river.tail_up(range=9), sites=visits["site"], family="poisson", offset=5 * visits["effort"]
        )
    assert wild.variances["noise"] > 10
    barren = (visits["site"] < 4).rename("barren")
    with pytest.warns(fg.FlowGraphWarning, match="coefficient runs to infinity"):
        fg.mixed_model(
            visits["count"] * ~barren, river.tail_up(range=9), covariates=barren, sites=visits["site"], family="poisson"
        )


def test_presences_in_unbroken_runs_get_the_penalised_estimate_and_intervals_that_say_something():
    series = fg.FlowGraph.from_times(pd.Series(np.arange(80.0)))
    present = pd.Series(np.arange(80) >= 40)

    def fitted(variance):
        return fg.mixed_model(present, series.tail_up(range=60, variance=variance), family="binomial")

    def penalised(variance):
        return -2 * fitted(variance).log_likelihood + 4 * (np.sqrt(variance) - 2) ** 2

    model = fitted(None)
    best = optimize.minimize_scalar(penalised, bounds=(4, 100), method="bounded").x
    assert model.variances["tail_up"] == pytest.approx(best, rel=1e-3)
    assert model.log_likelihood == pytest.approx(fitted(best).log_likelihood, abs=1e-3)
    assert fitted(4 * best).log_likelihood > model.log_likelihood
    assert "a penalty bounds them" in repr(model)
    assert not fitted(best).notes
    predicted = model.predict()
    assert predicted.loc[20, "upper"] < 0.6
    assert predicted.loc[59, "lower"] > 0.4


def test_a_bare_response_is_in_the_order_of_its_sites(survey):
    river, visits, _ = survey
    shuffled, process = visits.reset_index(drop=True).sample(frac=1, random_state=0), river.tail_up(range=9)
    bare = fg.mixed_model(shuffled["value"].to_numpy(), process, sites=shuffled["site"], offset=shuffled["year"])
    labelled = fg.mixed_model(visits["value"], process, sites=visits["site"], offset=visits["year"])
    assert_frame_equal(bare.predict(), labelled.predict())


def test_a_table_that_fits_both_the_visits_and_the_sites_is_warned_of(survey):
    river, visits, depth = survey
    visits = visits.iloc[:30].reset_index(drop=True)
    with pytest.warns(fg.FlowGraphWarning, match="taken to be visits"):
        fg.mixed_model(visits["value"], river.tail_up(range=9), sites=visits["site"], covariates=depth)


def test_a_mean_far_outside_the_observations_is_warned_of(survey):
    river, visits, depth = survey
    model = fg.mixed_model(visits["value"], river.tail_up(range=9), sites=visits["site"], covariates=depth)
    with pytest.warns(fg.FlowGraphWarning, match="the predicted mean is"):
        model.predict_mean(covariates={"depth": 1000})


def test_bad_input_is_refused(survey):
    river, visits, depth = survey
    for y, options, message in [
        (visits["value"].abs(), {"family": "poisson"}, "with a fraction"),
        (-visits["count"], {"family": "negative_binomial"}, "below 0"),
        (visits["seen"], {"family": "binomial"}, "above 1"),
        (visits["count"], {"family": "binomial", "trials": visits["effort"]}, "above the number of trials"),
        (visits["seen"], {"family": "binomial", "trials": visits["effort"].drop("v3")}, "trials are no whole.*v3"),
        (visits["seen"], {"trials": 9}, "belong to the binomial"),
        (visits["count"], {"family": "poisson", "offset": -np.inf}, "offset is missing or infinite"),
        (visits["count"], {"family": "poison"}, "Did you mean 'poisson'"),
        (visits["value"], {"sites": visits["site"].replace(3, 99)}, "visits to 1 site missing from tail_up: 99"),
        (visits["value"], {"sites": visits["site"].drop("v7")}, "No site is given for 1 visit: v7"),
        (visits.set_index("site")["value"], {"sites": None}, "repeated visits"),
        (visits["value"], {"noise": -1}, "noise must"),
        (visits["value"], {"noise": 0}, "48 repeated records"),
        (visits["count"], {"family": "poisson", "offset": 100 * visits["effort"]}, "logarithm of the effort"),
    ]:
        with pytest.raises(fg.InputError, match=message):
            fg.mixed_model(y, river.tail_up(), **{"sites": visits["site"]} | options)
    with pytest.raises(fg.InputError, match="holds measurements"):
        fg.mixed_model(visits["value"], {"up": river.tail_up(), "depth": depth}, sites=visits["site"])
    model = fg.mixed_model(visits["value"], river.tail_up(range=9), sites=visits["site"])
    for options, message in [({"sites": [1, 77]}, "lacks 1 site: 77"), ({"weights": depth}, "negative")]:
        with pytest.raises(fg.InputError, match=message):
            model.predict_mean(**options)
