import joblib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import flowgraph as fg
from tests.models.cases import doubs_aem, hellinger_mites, least_squares, mite_dbmem, mites, noise
from validation import size_extras

GROUP_SIZES = {"singleton": 1, "pair": 2, "triplet": 3}


def water():
    return mites().environment["WatrCont"]


def morans_i(values, weights):
    links, centred = weights.matrix.toarray(), np.asarray(values - values.mean()).reshape(len(values), -1)
    return len(links) / links.sum() * (centred * (links @ centred)).sum(axis=0) / (centred**2).sum(axis=0)


def power(values, basis, size):
    squares = np.square(basis.vectors.to_numpy().T @ np.asarray(values).reshape(len(values), -1))
    return np.add.reduceat(squares, np.arange(0, len(squares), size)) / squares.sum(axis=0)


def mite_partition(n_tables=2, ordination="rda"):
    tables = {
        "space": mite_dbmem()[:5],
        "env": mites().environment[["WatrCont", "SubsDens"]],
        "shrub": mites().environment["Shrub"],
        "x": mites().sites["x"],
    }
    tables = dict(list(tables.items())[:n_tables])
    response = hellinger_mites() if ordination == "rda" else mites().species
    return response, tables, fg.partition(response, tables, ordination=ordination, permutations=49, seed=0)


@pytest.mark.parametrize("method", GROUP_SIZES)
@given(st.integers(0, 10**6), st.integers(4, 20), st.booleans())
def test_replicates_keep_mean_variance_and_spectrum(method, seed, n_sites, tied):
    ring = [(site, (site + 1) % n_sites) for site in range(n_sites)]
    weights = fg.SpatialWeights.from_links(ring if tied else ring[:-1])
    basis, values = fg.mem(weights), 5 + noise(seed, n_sites, 1)["x0"].cumsum()
    replicates = fg.msr(values, weights, method=method, permutations=7, seed=seed)
    assert_allclose(replicates.mean(), values.mean(), rtol=1e-8)
    assert_allclose(replicates.var(), values.var(), rtol=1e-8)
    size = GROUP_SIZES[method]
    assert_allclose(power(replicates, basis, size) - power(values, basis, size), 0, atol=1e-9)
    if method != "pair":
        assert_allclose(morans_i(replicates, weights) - morans_i(values, weights), 0, atol=1e-9)


@pytest.mark.parametrize("method", GROUP_SIZES)
def test_replicates_are_unrelated_to_the_values(method):
    replicates = fg.msr(water(), mite_dbmem(), method=method, seed=1)
    correlations = replicates.corrwith(water())
    assert abs(correlations.mean()) < 3 * correlations.sem()
    assert len(replicates.T.drop_duplicates()) == 999


def test_pairs_share_their_power_equally_on_average():
    basis = mite_dbmem()
    found = morans_i(fg.msr(water(), basis, seed=1), basis.weights)
    expected = basis.morans_i.groupby(np.arange(69) // 2).mean() @ power(water(), basis, 2)[:, 0]
    assert abs(found.mean() - expected) < 3 * stats.sem(found)


@pytest.mark.parametrize("method", ["pair", "triplet"])
def test_a_replicate_of_noise_is_distributed_as_noise(method):
    basis = fg.mem(fg.SpatialWeights.from_points(range(7), "mst"))
    draws = [fg.msr(noise(k, 7, 1)["x0"], basis, method=method, permutations=1, seed=k + 999)[0] for k in range(600)]
    for coordinates in basis.vectors.to_numpy().T @ np.transpose(draws):
        assert stats.kstest(coordinates, "norm").pvalue > 0.001


@pytest.mark.parametrize("method", ["pair", "singleton"])
def test_a_table_keeps_its_covariances_and_its_labels(method):
    table = mites().environment[["WatrCont", "SubsDens"]].assign(constant=3.0)
    replicates = fg.msr(table, mite_dbmem(), method=method, permutations=4, seed=1)
    for number in range(4):
        assert_frame_equal(replicates[number].cov(), table.cov(), rtol=1e-8)
        assert replicates[number].index.equals(table.index)


def test_the_seed_is_recorded_and_row_order_changes_nothing():
    first = fg.msr(water(), mite_dbmem(), method="triplet", permutations=5)
    turned = fg.dbmem(mites().sites[::-1])
    again = fg.msr(water().sample(frac=1, random_state=0), turned, method="triplet", seed=first.attrs["seed"])
    assert_frame_equal(again.loc[first.index, :4], first, rtol=1e-7)
    bare = fg.msr(water().to_numpy(), mite_dbmem(), method="triplet", permutations=5, seed=first.attrs["seed"])
    assert_frame_equal(bare, first)


def test_aem_replicates_keep_the_spectrum():
    basis = doubs_aem("downstream", "sqrt_length")
    altitude = fg.datasets.doubs().environment["Alt"].loc[basis.vectors.index]
    replicates = fg.msr(altitude, basis, method="singleton", permutations=5, seed=1)
    assert_allclose(power(replicates, basis, 1) - power(altitude, basis, 1), 0, atol=1e-12)


def test_sites_on_one_node_keep_the_variance_among_them():
    rows = np.tril(np.ones((6, 6)))[[0, 1, 1, 2, 3, 3, 3, 4, 5]]
    basis, values = fg.aem(pd.DataFrame(rows)), noise(0, 9, 1)["x0"]
    with pytest.warns(fg.FlowGraphWarning, match="share a node: 1, 2, 4, 5, 6"):
        replicates = fg.msr(values, basis, method="singleton", permutations=20, seed=1)
    assert_allclose(replicates.var(), values.var(), rtol=1e-8)
    assert_allclose(replicates.loc[4:6].var(), values.loc[4:6].var(), rtol=1e-8)
    with pytest.warns(fg.FlowGraphWarning):
        assert_frame_equal(fg.msr(values[::-1], basis, method="singleton", permutations=20, seed=1)[::-1], replicates)
    with pytest.raises(fg.InputError, match="complete basis"):
        fg.msr(values, basis[:4])


def test_what_cannot_be_randomised_is_refused():
    basis, table = mite_dbmem(), mites().environment
    for arguments, options, message in [
        ((water(), basis.positive()), {}, "69 vectors for 70 sites, and this one has 22"),
        ((water(), basis[:0]), {}, "complete basis"),
        ((water(), basis.vectors), {}, "not a DataFrame"),
        ((water()[1:], basis), {}, "not those of"),
        ((table, basis), {}, "should be numbers"),
        ((table.iloc[:, :2], basis), {"method": "triplet"}, "cannot keep the correlations"),
        ((water(), basis), {"method": "pairs"}, "Did you mean 'pair'"),
        ((water(), basis), {"permutations": "parametric"}, "number of replicates"),
        ((water(), basis), {"permutations": 10**12}, "GB of memory"),
    ]:
        with pytest.raises(fg.InputError, match=message):
            fg.msr(*arguments, **options)


@pytest.mark.parametrize("ordination", ["rda", "cca"])
def test_the_corrected_fractions_are_those_of_fitting_every_replicate(ordination):
    response, tables, plain = mite_partition(2, ordination)
    model, space = getattr(fg, ordination), tables["space"].vectors
    replicates = fg.msr(tables["env"], mite_dbmem(), permutations=19, seed=3)
    versions = [tables["env"], *(replicates[number] for number in range(19))]
    total = np.array([model(response, env).r2 for env in versions])
    own = np.array([model(response, env.join(space)).r2 for env in versions]) - model(response, space).r2
    a, ab = (1 - (1 - r2[0]) / (1 - r2[1:].mean()) for r2 in (own, total))
    c = plain.totals["space"] - (ab - a)
    corrected = plain.corrected("env", mite_dbmem(), permutations=19, seed=3)
    assert corrected.fractions.index.equals(plain.fractions.index)
    assert_allclose(corrected.fractions, [c, a, ab - a, 1 - ab - c], rtol=1e-8)
    assert_allclose(corrected.totals, [plain.totals["space"], ab], rtol=1e-8)
    expected = [[r2[0], r2[1:].mean(), adj, np.mean(r2 >= r2[0])] for r2, adj in ((own, a), (total, ab))]
    assert_allclose(corrected.test(), expected, rtol=1e-8)


@pytest.mark.parametrize("n_tables", [3, 4])
def test_a_factor_among_more_tables(n_tables):
    response, tables, plain = mite_partition(n_tables)
    corrected = plain.corrected("shrub", mite_dbmem().weights, permutations=19, seed=3)
    others = [getattr(table, "vectors", table) for name, table in tables.items() if name != "shrub"]
    indicators = pd.get_dummies(tables["shrub"], dtype=float).iloc[:, :2]
    replicates = fg.msr(indicators, mite_dbmem(), permutations=19, seed=3)
    left = [least_squares(response, *others, table)[1] for table in [indicators, *(replicates[k] for k in range(19))]]
    own = (least_squares(response, *others)[1] - np.array(left)) / least_squares(response)[1]
    assert_allclose(corrected.fractions["shrub"], 1 - (1 - own[0]) / (1 - own[1:].mean()), rtol=1e-8)
    assert_allclose(corrected.fractions.sum(), 1)
    assert_allclose(corrected.fractions.filter(like="env").sum(), plain.totals["env"], rtol=1e-8)


def test_workers_and_row_order_change_no_correction():
    response, tables, plain = mite_partition()
    one = plain.corrected("env", mite_dbmem(), permutations=31_000)
    with joblib.parallel_config("threading"):
        two = fg.partition(response[::-1], tables).corrected(
            "env", mite_dbmem(), permutations=31_000, seed=one.seed, n_jobs=2
        )
    assert_frame_equal(one.test(), two.test(), rtol=1e-8)
    assert "corrected" in repr(one) and "<table" in one._repr_html_()


def test_tables_that_add_nothing_and_tables_that_cannot_be_corrected():
    response, tables, plain = mite_partition()
    empty = fg.partition(response, {**tables, "none": mite_dbmem()[:0]})
    corrected = empty.corrected("none", mite_dbmem(), seed=1)
    assert_allclose(corrected.fractions, empty.fractions, atol=1e-12)
    assert corrected.test()["p"].tolist() == [1, 1]
    twice = fg.partition(response, {"env": tables["env"], "copy": 2 * tables["env"]})
    assert twice.corrected("env", mite_dbmem(), seed=1).test().loc["env", ["r2", "p"]].tolist() == [0, 1]
    with pytest.raises(fg.InputError, match="vectors of this very basis"):
        plain.corrected("space", mite_dbmem())
    with pytest.raises(fg.InputError, match="Did you mean 'env'"):
        plain.corrected("envi", mite_dbmem())


def test_a_habitat_that_is_merely_spatial_gets_no_credit():
    plain_totals, totals, plain_p, p = np.empty((4, 200))
    for seed in range(200):
        plain = size_extras.unrelated_partition(seed)
        corrected = plain.corrected("habitat", size_extras.basis(), permutations=99, seed=seed)
        plain_totals[seed], plain_p[seed] = plain.test(permutations=99, seed=seed).loc[
            "habitat (total)", ["adj_r2", "p"]
        ]
        totals[seed], p[seed] = corrected.test().loc["habitat (total)", ["adj_r2", "p"]]
    assert plain_totals.mean() > 0.1 and np.mean(plain_p <= 0.05) > 0.5
    assert abs(totals.mean()) < 3 * stats.sem(totals)
    assert stats.binomtest(int(np.sum(p <= 0.05)), 200, 0.05).pvalue > 0.01
