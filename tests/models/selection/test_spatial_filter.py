import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy import special, stats

import flowgraph as fg
from tests.models.cases import detrended_mites, doubs_aem, mite_dbmem, mites
from tests.support import reference
from validation import size_extras

# Griffith and Peres-Neto (2006), Table 1, distance-based: Moran's I of the residuals on the environment, for the
# species in which it is significant.
TABLE_1 = {
    "RARD": 0.272,
    "SSTR": 0.129,
    "Protopl": 0.085,
    "MPRO": 0.102,
    "HMIN2": 0.074,
    "TVEL": 0.199,
    "SUCT": 0.144,
    "LCIL": 0.074,
    "Trhypch1": 0.128,
    "LRUG": 0.136,
    "Trimalc2": 0.133,
}
NOT_IN_TABLE_1 = ["PWIL", "Galumna1", "Stgncrs2"]


def simulated(family):
    """Counts that follow a covariate and two vectors, with their options and the same for statsmodels."""
    rng, vectors = np.random.default_rng(1), mite_dbmem().vectors
    covariate = pd.Series(rng.normal(size=70), vectors.index, name="depth")
    effect = 0.5 * covariate + 5 * vectors["MEM2"] - 4 * vectors["MEM5"]
    sizes, offset = (pd.Series(values, vectors.index) for values in (rng.integers(5, 15, 70), rng.normal(0, 0.2, 70)))
    if family == "poisson":
        counts = pd.Series(rng.poisson(sizes * np.exp(effect + offset)), vectors.index)
        known = {"exposure": sizes.to_numpy(), "offset": offset.to_numpy()}
        model = {"endog": counts, "family": sm.families.Poisson(), **known}
        return counts, covariate, {"exposure": sizes[::-1], "offset": offset[::-1]}, model
    counts = pd.Series(rng.binomial(sizes, special.expit(effect + offset)), vectors.index)
    model = {"endog": np.column_stack([counts, sizes - counts]), "family": sm.families.Binomial(), "offset": offset}
    return counts, covariate, {"trials": sizes[::-1], "offset": offset[::-1]}, model


def test_without_covariates_it_is_adespatials_mir():
    expected, species = reference("mites")["detrended"]["LRUG"], detrended_mites()["LRUG"]
    found = fg.spatial_filter(species, None, mite_dbmem(), seed=1).spatial_filter
    assert (found.selected, found.stopped_by, found.seed) == (expected["mir"]["selected"], "moran", 1)
    assert_allclose(found.steps["morans_i"], [expected["moran"], *expected["mir"]["residual_moran"]], rtol=1e-8)
    selection = fg.select(species, mite_dbmem(), method="mir", seed=1)
    assert found.steps["p"].tolist() == [selection.p, *selection.steps["p"]]
    assert_allclose(fg.rda(species, found).r2, selection.model.r2)


def test_factors_give_the_coefficients_of_a_formula():
    species, habitat = detrended_mites()["LRUG"], mites().environment
    result = fg.spatial_filter(species, habitat[::-1], mite_dbmem(), seed=1)
    found = result.spatial_filter
    start = reference("mites")["detrended"]["LRUG"]["residual_moran_given_env"]["I"]
    assert_allclose(found.steps.loc["start", "morans_i"], start, rtol=1e-8)
    data = habitat.join(found.vectors)
    expected = sm.formula.ols("LRUG ~ " + " + ".join(data), data.join(species)).fit()
    for member in ("params", "bse"):
        theirs = getattr(expected, member).rename(lambda name: name.replace("[T.", "["))
        assert_series_equal(getattr(result, member), theirs, check_like=True, rtol=1e-8)
    assert result.resid.index.equals(species.index)
    assert pickle.loads(pickle.dumps(result)).spatial_filter.selected == found.selected
    assert found.selected[0] in repr(found) and "<table" in found._repr_html_()


def test_table_1_of_griffith_and_peres_neto():
    basis, filtered = mite_dbmem(), {}
    weights = basis.weights.row_standardize()
    for name, species in detrended_mites().drop(columns=NOT_IN_TABLE_1).items():
        found = fg.spatial_filter(species, mites().environment, basis, weights=weights, seed=1).spatial_filter
        if found.selected:
            filtered[name] = found.steps.loc["start", "morans_i"]
    assert filtered == pytest.approx(TABLE_1, abs=0.004)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_counts_against_fitting_every_candidate(family):
    counts, covariate, options, model = simulated(family)
    basis, design = mite_dbmem(), sm.add_constant(covariate)
    result = fg.spatial_filter(counts, covariate, basis, family=family, seed=1, **options)
    found = result.spatial_filter
    assert found.selected == ["MEM2", "MEM5"]
    for name in found.selected:
        rivals = basis.positive().vectors.drop(columns=design.columns, errors="ignore")
        fits = {rival: sm.GLM(exog=design.join(rivals[rival]), **model).fit() for rival in rivals}
        residuals = pd.DataFrame({rival: fit.resid_pearson for rival, fit in fits.items()}, counts.index)
        left = fg.moran(residuals, basis.weights, permutations="parametric")["I"]
        assert left.abs().idxmin() == name
        assert_allclose(found.steps.loc[name, "morans_i"], left[name], rtol=1e-6)
        design = design.join(rivals[name])
    assert result.params.index.tolist() == ["Intercept", "depth", "MEM2", "MEM5"]
    assert_allclose(result.params, fits["MEM5"].params, rtol=1e-8)
    again = fg.spatial_filter(counts[::-1], covariate, basis, family=family, seed=1, **options)
    assert_frame_equal(again.spatial_filter.steps, found.steps)


def test_presences_along_a_river():
    basis, trout = doubs_aem("downstream", "sqrt_length"), fg.datasets.doubs().fish.iloc[:, 1] > 0
    result = fg.spatial_filter(trout, None, basis, family="binomial", seed=1)
    steps = result.spatial_filter.steps
    assert (steps["p"].iloc[:-1] <= 0.05).all() and steps["p"].iloc[-1] > 0.05 and len(steps) > 1
    expected = sm.Logit(trout.astype(float), sm.add_constant(result.spatial_filter.vectors)).fit(disp=False)
    assert_allclose(result.params, expected.params, rtol=1e-6)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_overdispersion_is_named_with_a_remedy_that_works(family):
    counts, options = mites().species["LRUG"], {"trials": 100} if family == "binomial" else {}
    with pytest.warns(fg.FlowGraphWarning, match="times as much as the family allows") as caught:
        result = fg.spatial_filter(counts, mites().environment["Topo"], mite_dbmem(), family=family, seed=1, **options)
    scale = float(str(caught[0].message).split("scale=")[1].split(")")[0])
    assert_allclose(scale, np.square(result.resid_pearson).sum() / result.df_resid, atol=0.005)
    assert_allclose(result.model.fit(scale=scale).bse, result.bse * np.sqrt(scale), rtol=1e-6)


def test_separation_is_named():
    basis, habitat = mite_dbmem(), mites().environment
    wet = habitat["WatrCont"] > 400
    with pytest.raises(fg.InputError, match=r"\(WatrCont\) predict .* \(perfect separation\)"):
        fg.spatial_filter(wet, habitat["WatrCont"], basis, family="binomial")
    with pytest.warns(fg.FlowGraphWarning, match=r"\d+ sites \(separation\).* coefficients of Topo\[Hummock\] are"):
        fg.spatial_filter(wet & (habitat["Topo"] != "Hummock"), habitat["Topo"], basis, family="binomial", seed=1)
    with pytest.warns(fg.FlowGraphWarning, match="Passed over 1 vector"), pytest.warns(match="still autocorrelated"):
        result = fg.spatial_filter(basis.vectors["MEM1"] > 0, None, basis[:2], family="binomial", seed=1)
    assert (result.spatial_filter.selected, result.spatial_filter.stopped_by) == (["MEM2"], "candidates")


def test_a_steep_gradient_is_not_separation():
    gradient = np.arange(70.0)
    present = (gradient > 35) ^ np.isin(gradient, [34, 37])
    result = fg.spatial_filter(present, gradient, mite_dbmem(), family="binomial", alpha=0.002, seed=1)
    assert result.fittedvalues.min() < 1e-8 and result.converged


def test_a_fit_that_does_not_converge_is_named(monkeypatch):
    fit = sm.GLM.fit
    monkeypatch.setattr(sm.GLM, "fit", lambda model: fit(model, maxiter=1))
    with pytest.raises(fg.InputError, match="does not converge"):
        fg.spatial_filter(mites().species["LRUG"], None, mite_dbmem(), family="poisson")


def test_aliased_covariates_and_lasting_autocorrelation_are_named():
    species, water = detrended_mites()["LRUG"], mites().environment[["WatrCont"]]
    with pytest.warns(fg.FlowGraphWarning, match="aliased column of the covariates: litres"):
        result = fg.spatial_filter(species, water.assign(litres=water["WatrCont"] / 1e3), mite_dbmem(), seed=1)
    assert result.params.index.tolist() == ["Intercept", "WatrCont", *result.spatial_filter.selected]
    with pytest.warns(fg.FlowGraphWarning, match="After 1 vector no more can enter"):
        fg.spatial_filter(species, None, mite_dbmem()[:1], seed=1)


def test_bad_input_is_refused():
    counts, basis, water = mites().species["LRUG"], mite_dbmem(), mites().environment["WatrCont"]
    for arguments, options, message in [
        ((counts / 7, None, basis), {"family": "poisson"}, "needs counts"),
        ((counts - 1, None, basis), {"family": "poisson"}, "negative"),
        ((counts, None, basis), {"family": "binomial"}, "exceeds the number of trials"),
        ((counts, None, basis), {"family": "binomial", "trials": 99.5}, "trials is no whole number"),
        ((counts, None, basis), {"family": "poisson", "exposure": 0}, "exposure is 0 or less at 70 sites"),
        ((counts, None, basis), {"family": "poisson", "offset": water[1:]}, "sites of offset"),
        ((counts + 1, None, basis), {"family": "poisson", "exposure": counts + 1}, "explain all"),
        ((counts, None, basis), {"family": "poisson", "trials": 5}, 'trials= serves family="binomial"'),
        ((counts, None, basis), {"family": "Poisson"}, "Did you mean"),
        ((counts * 0, None, basis), {"family": "poisson"}, "same at every site"),
        ((mites().species, None, basis), {}, "35 columns"),
        ((counts, basis, water), {}, "then a Basis, not a Series"),
        ((counts, counts, basis), {}, "explain all"),
        ((counts, None, basis.negative()), {}, "no vectors to search"),
        ((counts, water.rename("Intercept"), basis), {}, "Rename"),
        ((counts, water + 1e12, basis), {}, "Centre and scale"),
    ]:
        with pytest.raises(fg.InputError, match=message):
            fg.spatial_filter(*arguments, **options)


@pytest.mark.parametrize("name", ["spatial filter, presences", "spatial filter, Poisson"])
def test_a_true_null_is_rejected_one_time_in_twenty(name):
    rejected = sum(size_extras.CASES[name](seed) <= 0.05 for seed in range(200))
    assert stats.binomtest(rejected, 200, 0.05).pvalue > 0.01
