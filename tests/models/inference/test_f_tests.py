"""Every fast route to a p-value gives that of fitting every permutation from scratch."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import flowgraph as fg
from flowgraph.models.inference import f_statistics
from tests.models.cases import (
    dummies,
    freedman_lane,
    least_squares,
    noise,
    orders,
    permuted_predictors,
    share_reaching,
    waves,
)


@pytest.mark.parametrize(
    ("n_sites", "n_responses", "n_predictors", "n_given"),
    [(20, 1, 3, 0), (20, 3, 2, 4), (20, 12, 1, 1), (12, 40, 3, 2), (120, 20, 50, 3), (90, 95, 70, 2), (90, 95, 70, 0)],
    ids=["one", "partial", "predictors move", "wide", "single precision", "partial trace", "trace"],
)
def test_rda_is_freedman_lane(n_sites, n_responses, n_predictors, n_given):
    y, x, z = noise(0, n_sites, n_responses), noise(1, n_sites, n_predictors), noise(2, n_sites, n_given)
    y += z.sum(axis=1).to_numpy()[:, None]
    matrix = orders(n_sites, 49)
    result = fg.rda(y, x, condition=z).test(permutations=matrix)
    assert_allclose(result.loc["model", ["F", "p"]], freedman_lane(y, [x], [z], matrix), rtol=1e-8)


def test_single_precision_loses_no_exact_tie(monkeypatch):
    monkeypatch.setattr(f_statistics, "_SINGLE_FROM", 0)
    group = pd.Series(list("ab") * 20)
    for seed in range(10):
        assert fg.rda(noise(seed, 40, 3), group).test(permutations=19, blocks=group, seed=1).loc["model", "p"] == 1


def test_each_axis_is_tested_in_the_room_that_earlier_axes_leave():
    y, x, matrix = noise(0, 20, 3).to_numpy(), noise(1, 20, 4), orders(20, 99)
    y = y + x.to_numpy()[:, :3] * [3, 1, 0]
    model = fg.rda(y, x)
    scores, loadings = model.scores("fitted_sites").to_numpy(), np.linalg.qr(model.scores("species"))[0]

    def axis_f(values, axis):
        left, unexplained, df = least_squares(values, x)
        fitted = (least_squares(values, scores[:, :axis])[0] - left) @ loadings[:, axis:]
        return np.linalg.norm(fitted, 2) ** 2 / (unexplained / df)

    expected = []
    for axis in range(3):
        residuals = least_squares(y, scores[:, :axis])[0]
        expected.append(share_reaching(axis_f(y, axis), [axis_f(residuals[order], axis) for order in matrix]))
    assert_allclose(model.test("axis", permutations=matrix)["p"], np.maximum.accumulate(expected))


def test_the_margin_of_a_term_is_its_partial_test():
    y, x, matrix = noise(0, 24, 3), noise(1, 24, 2).assign(soil=list("abc") * 8), orders(24, 49)
    tests = fg.rda(y, x).test("margin", permutations=matrix)
    assert_allclose(tests.loc["soil", ["F", "p"]], freedman_lane(y, [dummies(x["soil"])], [x.iloc[:, :2]], matrix))


@pytest.mark.parametrize("n_given", [0, 2])
@pytest.mark.parametrize("n_predictors", [1, 3])
def test_cca_weighs_the_permuted_predictors_anew(n_predictors, n_given):
    counts, x, z, matrix = (
        np.exp(2 * noise(0, 20, 5)),
        noise(1, 20, n_predictors),
        noise(2, 20, n_given),
        orders(20, 99),
    )
    result = fg.cca(counts, x, condition=z).test(permutations=matrix)
    assert_allclose(result.loc["model", ["F", "p"]], permuted_predictors(counts, [x], [z], matrix), rtol=1e-8)


def test_cca_survives_permutations_that_alias_a_predictor():
    counts = np.tile([[1, 2, 5], [4, 3, 1]], (3, 1))[[0, 1, 2, 3, 4, 0]]
    x, z = pd.Series(list("abcabc")), pd.Series(list("aabbcc"))
    assert 0 < fg.cca(counts, x, condition=z).test(seed=1).loc["model", "p"] <= 1


@pytest.mark.parametrize("ordination", ["rda", "cca"])
@pytest.mark.parametrize("method", ["classic", "maxt"])
@pytest.mark.filterwarnings("ignore:.*structure in pure noise")
def test_each_step_of_a_selection_is_a_partial_test(method, ordination):
    y, z, matrix = np.exp(noise(0, 30, 3)), noise(1, 30, 1), orders(30, 19)
    x = noise(2, 30, 14 if method == "classic" else 3).assign(soil=list("abc") * 10)
    y = y.mul(np.exp(x[["x0", "x1", "x2"]].to_numpy() / 2))
    options = {"method": method, "ordination": ordination, "condition": z, "permutations": matrix}
    steps = fg.select(y, x, alpha=0.999, **options).steps
    oracle, given = freedman_lane if ordination == "rda" else permuted_predictors, [z]
    waiting = {name: dummies(column) for name, column in x.items()}
    assert len(steps) >= 3
    for name, step in steps.iterrows():
        rivals = list(waiting.values()) if method == "maxt" else [waiting[name]]
        assert_allclose(step[["F", "p"]], oracle(y, rivals, given, matrix), rtol=1e-8)
        given.append(waiting.pop(name))


def test_blocks_follow_their_labels_and_hold_back_differences_between_them():
    blocks = pd.Series(np.repeat([0, 1, 2], 8))
    x = noise(1, 24, 1).add(10 * blocks, axis=0)
    model = fg.rda(noise(0, 24, 2).add(10 * blocks, axis=0), x)
    blocked = model.test(blocks=blocks, seed=1)
    assert model.test(seed=1).loc["model", "p"] == 0.001 < 0.05 < blocked.loc["model", "p"]
    assert blocked.equals(model.test(blocks=blocks.sample(frac=1, random_state=0), seed=1))


def test_a_test_can_be_repeated_from_the_seed_that_it_records():
    model = fg.rda(noise(0, 20, 2), noise(1, 20, 4))
    first = model.test("term")
    assert first.equals(model.test("term", seed=first.attrs["seed"]))


N_SITES = 30
X, Z, WAVES = noise(1, N_SITES, 3), noise(2, N_SITES, 1, "z"), waves(N_SITES, 10)
X["x0"] += Z["z0"]
BLOCKS = np.arange(N_SITES) % 3
CHAIN = fg.SpatialWeights.from_links([(site, site + 1) for site in range(N_SITES - 1)])


def gaussian(rng, cause=0.0, n_columns=3):
    return rng.normal(size=(N_SITES, n_columns)) + np.reshape(cause, (-1, 1))


def counts(rng, cause=0.0):
    """Overdispersed, and with site totals that vary widely: where permuting the response fails."""
    slopes = np.reshape(cause, (-1, 1)) * np.linspace(-0.5, 0.5, 6)
    return 1 + rng.poisson(np.exp(2 + rng.normal(size=(N_SITES, 1)) + 0.7 * rng.normal(size=(N_SITES, 6)) + slopes))


def last_p(model, by=None, row=-1, **options):
    return model.test(by, **options)["p"].iloc[row]


NULLS = {
    "rda": lambda rng, **o: last_p(fg.rda(gaussian(rng), X), **o),
    "partial rda": lambda rng, **o: last_p(fg.rda(gaussian(rng, Z), X, condition=Z), **o),
    "blocks": lambda rng, **o: last_p(fg.rda(gaussian(rng, BLOCKS), X.add(BLOCKS, axis=0)), blocks=BLOCKS, **o),
    "parametric": lambda rng, **o: last_p(fg.rda(gaussian(rng, Z, 1), X, condition=Z), permutations="parametric"),
    "first axis": lambda rng, **o: last_p(fg.rda(gaussian(rng), X), "axis", 0, **o),
    "second axis": lambda rng, **o: last_p(fg.rda(gaussian(rng, 3 * X["x0"]), X), "axis", 1, **o),
    "term": lambda rng, **o: last_p(fg.rda(gaussian(rng, X["x0"]), X), "term", **o),
    "margin": lambda rng, **o: last_p(fg.rda(gaussian(rng, X["x2"]), X), "margin", 0, **o),
    "cca": lambda rng, **o: last_p(fg.cca(counts(rng), X), **o),
    "partial cca": lambda rng, **o: last_p(fg.cca(counts(rng, Z), X, condition=Z), **o),
    "cca axis": lambda rng, **o: last_p(fg.cca(counts(rng), X), "axis", 0, **o),
    "cca term": lambda rng, **o: last_p(fg.cca(counts(rng, X["x0"]), X), "term", **o),
    "cca margin": lambda rng, **o: last_p(fg.cca(counts(rng, X["x2"]), X), "margin", 0, **o),
    "forward": lambda rng, **o: fg.select(gaussian(rng), WAVES, **o).p,
    "forward cca": lambda rng, **o: fg.select(counts(rng), WAVES, ordination="cca", **o).p,
    "maxt": lambda rng, **o: fg.select(gaussian(rng, Z), WAVES, method="maxt", condition=Z, **o).p,
    "maxt cca": lambda rng, **o: fg.select(counts(rng), WAVES, method="maxt", ordination="cca", **o).p,
    "maxt parametric": lambda rng, **o: (
        fg.select(gaussian(rng, 0, 1), WAVES, method="maxt", permutations="parametric").p
    ),
    "mir": lambda rng, **o: fg.select(gaussian(rng, Z, 1), WAVES, method="mir", weights=CHAIN, condition=Z, **o).p,
    "own fraction": lambda rng, **o: fg.partition(gaussian(rng, Z), {"x": X, "z": Z}).test(**o)["p"].iloc[0],
}


@pytest.mark.parametrize("name", NULLS)
def test_a_true_null_is_rejected_as_often_as_alpha(name):
    # A level of 0.25 shows a fault in fewer runs than 0.05 would. The bounds are three standard errors.
    rng, n_runs, alpha = np.random.default_rng(0), 100, 0.25
    rejected = np.mean([NULLS[name](rng, permutations=19, seed=run) <= alpha for run in range(n_runs)])
    assert abs(rejected - alpha) < 3 * np.sqrt(alpha * (1 - alpha) / n_runs)
