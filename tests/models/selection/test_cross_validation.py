import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import flowgraph as fg
from flowgraph.models.inference import f_tests
from flowgraph.models.regression.response import read_response
from flowgraph.models.selection import cross_validation
from tests.models.cases import doubs_aem, doubs_fish, hellinger_mites, mite_dbmem, mites, noise, orders, waves
from tests.oracles import random_river

pytestmark = pytest.mark.filterwarnings("ignore:method=.*finds structure")

N = 36
TABLE = noise(1, N, 5).assign(soil=list("abc") * (N // 3))
GIVEN = noise(2, N, 1, "given")
SIGNAL = (TABLE["x0"] + 0.6 * TABLE["x3"] + (TABLE["soil"] == "a") + GIVEN["given0"]).to_numpy()
VALUES = noise(3, N, 3, "y") + np.outer(SIGNAL, [1, -0.5, 0.3]) + 100
COUNTS = pd.DataFrame(np.random.default_rng(4).poisson(8 * np.exp(np.outer(SIGNAL, [0.4, -0.3, 0, 0.1]))))


def folds_of(response, folds, seed):
    fold_of = cross_validation.draw_folds(read_response(response, "rda"), folds, seed)
    return [(response.index[fold_of != fold], response.index[fold_of == fold]) for fold in range(folds)]


def by_hand(response, choose, *, condition=None, ordination="rda", folds=3):
    """Cross-validation through public calls alone. `choose` gives the predictors selected on the training sites."""
    target, weights = response, 1.0
    if ordination == "cca":
        target = response.div(response.sum(axis=1), axis=0)
        weights = pd.DataFrame(np.outer(response.sum(axis=1), 1 / response.sum()), response.index, response.columns)
    errors = np.zeros(3)
    for training, left_out in folds_of(response, folds, 5):
        chosen = choose(training)
        given = chosen[[]] if condition is None else condition
        for stage, table in enumerate([chosen[[]], given, given.join(chosen)]):
            model = getattr(fg, ordination)(response.loc[training], table.loc[training])
            errors[stage] += ((target - model.predict(table)) ** 2 * weights).loc[left_out].sum().sum()
    return (errors[1] - errors[2]) / errors[0]


@pytest.mark.parametrize("method", ["forward", "maxt", "classic", "aicc"])
@pytest.mark.parametrize(("ordination", "condition"), [("rda", None), ("rda", GIVEN), ("cca", GIVEN)])
def test_it_is_the_selection_repeated_by_hand(method, ordination, condition):
    response = COUNTS if ordination == "cca" else VALUES

    def select(sites):
        given = None if condition is None else condition.loc[sites]
        options = {"method": method, "ordination": ordination, "permutations": 39, "seed": 1}
        return fg.select(response.loc[sites], TABLE.loc[sites], condition=given, **options)

    expected = by_hand(
        response, lambda sites: TABLE[select(sites).selected], condition=condition, ordination=ordination
    )
    assert expected > 0.05
    assert_allclose(select(response.index).cross_validated_r2(3, seed=5), expected, rtol=1e-9)


def test_blocks_and_the_moran_method_are_repeated_too():
    vectors, links = waves(N, 8), fg.SpatialWeights.from_points(range(N), "mst")
    response = noise(5, N, 1) + 9 * vectors[["w1", "w3"]].sum(axis=1).to_numpy()[:, None]
    blocks = pd.Series(np.arange(N) % 2)

    def by_moran(sites):
        weights = fg.SpatialWeights(links.matrix[sites.to_numpy()][:, sites.to_numpy()], sites)
        return fg.select(
            response.loc[sites], vectors.loc[sites], method="mir", weights=weights, permutations=99, seed=1
        )

    def in_blocks(sites):
        return fg.select(response.loc[sites], vectors.loc[sites], blocks=blocks[sites], permutations=39, seed=1)

    for select in (by_moran, in_blocks):
        expected = by_hand(response, lambda sites, select=select: vectors[select(sites).selected])
        assert expected > 0.1
        assert_allclose(select(response.index).cross_validated_r2(3, seed=5), expected, rtol=1e-9)


def test_the_large_sample_route_is_the_parametric_selection_repeated_by_hand():
    table = noise(6, 510, 12).assign(soil=list("abc") * 170)
    response = noise(7, 510, 1) + (table["x1"] + 0.2 * table["x5"] + (table["soil"] == "b")).to_numpy()[:, None]

    def select(sites):
        return fg.select(response.loc[sites], table.loc[sites], permutations="parametric")

    expected = by_hand(response, lambda sites: table[select(sites).selected])
    assert_allclose(fg.select(response, table, seed=1).cross_validated_r2(3, seed=5), expected, rtol=1e-9)


def test_the_large_sample_p_of_a_community_is_near_that_of_permutations():
    response = read_response(hellinger_mites(), "rda")
    permuting, direct = f_tests.Tester.prepare(response, 1999, None, 1, None), f_tests.Tester(response, None)
    vectors = mite_dbmem().vectors.to_numpy()
    for first in range(4, 24, 4):
        given, tested = vectors[:, :first], vectors[:, first : first + 4]
        assert direct.test(given, tested).p == pytest.approx(permuting.test(given, tested).p, abs=0.03)


def test_aem_are_made_anew_for_the_training_sites_and_projected():
    river = fg.FlowGraph.from_edges(random_river(N, seed=3))
    basis = river.aem("sqrt_length")
    response = noise(8, N, 2).set_axis(basis.vectors.index) + 12 * basis.vectors.iloc[:, :2].to_numpy()
    options = {"method": "maxt", "autocorrelation": "all", "permutations": 99, "seed": 1}

    def choose(sites):
        own = river.subset(sites).aem("sqrt_length")
        return own.project(river)[fg.select(response.loc[sites], own, **options).selected]

    found = fg.select(response, basis, **options).cross_validated_r2(6, seed=5)
    assert_allclose(found, by_hand(response, choose, folds=6), rtol=1e-8)


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "maxt"}, {"method": "aicc"}, {"method": "mir"}, {"ordination": "cca"}, {"autocorrelation": "both"}],
    ids=str,
)
@pytest.mark.parametrize("large_sample", [50, 500])
def test_nothing_of_a_left_out_response_reaches_its_fold(options, large_sample, monkeypatch):
    monkeypatch.setattr(cross_validation, "LARGE_SAMPLE", large_sample)
    counts = hellinger_mites()[["LRUG"]] if options.get("method") == "mir" else hellinger_mites()
    seen, trials = [], cross_validation.trials
    monkeypatch.setattr(cross_validation, "trials", lambda *given: seen.append(list(trials(*given))) or seen[-1])
    changed = counts.copy()
    changed.iloc[7, 0] = 10**9
    for response in (counts, changed):
        given = mites().environment["SubsDens"]
        fg.select(response, mite_dbmem(), condition=given, permutations=79, seed=1, **options).cross_validated_r2(3)
    for before, after in zip(*seen, strict=True):
        if before.left_out[7]:
            assert before.n_selected
            assert_array_equal(before.predictions, after.predictions)
        else:
            assert not np.allclose(before.predictions, after.predictions)


@pytest.mark.parametrize(("process", "expected"), [("downstream", 0.40), ("upstream", 0.49)])
def test_the_doubs_predicts_less_than_adjusted_r2_says(process, expected):
    selection = fg.select(doubs_fish(), doubs_aem(process, "sqrt_length"), seed=1)
    # One dealing of the sites strays by about 0.02.
    assert np.mean([selection.cross_validated_r2(seed=seed) for seed in range(3)]) == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("method", ["forward", "classic"])
def test_noise_predicts_nothing(method):
    found = [
        fg.select(noise(seed, 60, 3), waves(60, 25), method=method, permutations=39, seed=1).cross_validated_r2(5)
        for seed in range(8)
    ]
    assert max(found) < 0.03
    assert np.mean(found) <= 0


def test_a_comparison_chooses_its_winner_again_in_each_fold():
    sets = {
        "first": TABLE[["x0", "x1"]],
        "second": TABLE[["x0", "x3"]] + noise(9, N, 2).to_numpy() / 2,
        "soil": TABLE[["soil"]],
    }
    winners = set()

    def compare(sites):
        return fg.compare(VALUES.loc[sites], {name: sets[name].loc[sites] for name in sets}, permutations=99, seed=1)

    def choose(sites):
        winners.add(best := (comparison := compare(sites)).best)
        return sets[best][comparison.selections[best].selected]

    assert_allclose(compare(VALUES.index).cross_validated_r2(4, seed=5), by_hand(VALUES, choose, folds=4), rtol=1e-9)
    assert len(winners) > 1


def test_the_result_repeats_and_ignores_the_order_of_the_rows():
    selection = fg.select(VALUES, TABLE, permutations=39, seed=3)
    shuffled = fg.select(VALUES.sample(frac=1, random_state=1), TABLE, permutations=39, seed=3)
    assert selection.cross_validated_r2(4) == selection.cross_validated_r2(4, seed=3)
    assert_allclose(shuffled.cross_validated_r2(4), selection.cross_validated_r2(4))
    assert selection.cross_validated_r2(4, seed=4) != selection.cross_validated_r2(4)


def test_a_matrix_of_orders_keeps_its_blocks_in_a_fold():
    blocks, kept = np.arange(N) % 3, np.arange(N) % 5 > 0
    matrix = f_tests.Tester.prepare(read_response(VALUES, "rda"), 39, blocks, 1, None).plan.orders(0, 39)
    whole = f_tests.Tester.prepare(read_response(VALUES, "rda"), matrix, None, None, None)
    drawn = whole.among(kept, read_response(VALUES[kept], "rda"), 39).plan.orders(0, 39)
    assert (blocks[kept][drawn] == blocks[kept]).all()
    assert len(np.unique(drawn, axis=0)) == 39
    assert fg.select(VALUES, TABLE, permutations=orders(N, 39)).cross_validated_r2(3) > 0.05


def test_awkward_folds_give_a_number():
    lone = pd.Series(np.arange(N) == 0, dtype=float)
    assert fg.select(lone, TABLE, permutations=39, seed=1).cross_validated_r2(3) <= 0
    rare = TABLE.assign(soil=["rare"] + ["a", "b"] * 17 + ["a"], lone=lone)
    assert fg.select(VALUES, rare, permutations=39, seed=1).cross_validated_r2(3) > 0
    crowded = waves(N, 30)
    assert fg.select(noise(1, N, 4).add(60 * crowded["w1"], axis=0), crowded, seed=1).cross_validated_r2(4) > 0.5
    assert fg.select(VALUES[:5], TABLE[["x0"]][:5], permutations=39, seed=1).cross_validated_r2() <= 1


def test_folds_that_cannot_work_are_refused():
    selection = fg.select(VALUES[:5], TABLE[["x0"]][:5], seed=1)
    with pytest.raises(fg.InputError, match="folds must be a whole number of at least 2"):
        selection.cross_validated_r2(1)
    with pytest.raises(fg.InputError, match="2 of the 5 sites would be left"):
        selection.cross_validated_r2(2)
