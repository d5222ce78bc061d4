"""Both solvers against the textbook's dense formulas, and their slopes against differences."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import flowgraph as fg
from flowgraph.models.mixed import fit, problem, solvers
from flowgraph.models.mixed.effects import FlowEffect, StraightEffect
from flowgraph.models.mixed.families import Counts
from flowgraph.models.mixed.likelihood import Likelihood, Parameters, Regression
from flowgraph.models.mixed.solvers import DenseSolver, SparseSolver
from flowgraph.processes.process import parts_of
from flowgraph.processes.straight import Straight
from tests.processes.oracle import random_graph


def krige(v, shared, own, x, x_new, y):
    system = np.block([[v, x], [x.T, np.zeros((x.shape[1],) * 2)]])
    target = np.vstack([shared.T, x_new.T])
    weights = np.linalg.solve(system, target)
    return y @ weights[: len(y)], own - weights.T @ target


@settings(max_examples=12)
@given(st.integers(0, 999), st.sampled_from([0, 8]), st.sampled_from([0.5, 10, 1e3]), st.sampled_from([0, 300]))
def test_a_model_of_visits_equals_the_dense_formulas(seed, braids, reach, few):
    graph, rng = random_graph(seed, 30, braids, basins=2), np.random.default_rng(seed)
    labels = graph.sites.index
    at = rng.integers(len(labels), size=35)
    processes = {"up": graph.tail_up(range=reach, variance=2), "down": graph.tail_down(range=4, variance=0.5)}
    k = (2 * processes["up"].covariance() + 0.5 * processes["down"].covariance()).to_numpy()
    x, y = np.column_stack([np.ones(len(labels)), rng.normal(size=len(labels))]), rng.normal(size=35)
    v, own = k[np.ix_(at, at)] + 0.1 * np.eye(35), k + 0.1 * np.eye(len(k))
    visits = pd.Index([f"v{number}" for number in range(35)])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fit, "FEW", few)
        model = fg.mixed_model(
            pd.Series(y, visits), processes, covariates=pd.Series(x[:, 1], labels), sites=labels[at], noise=0.1
        )
        weights = rng.dirichlet(np.ones(len(labels)))
        predicted, left_out, average = model.predict(), model.cross_validate(), model.predict_mean(weights=weights)

    mean, errors = krige(v, k[:, at], own, x[at], x, y)
    assert_allclose(predicted[["mean", "se"]], np.column_stack([mean, np.sqrt(errors.diagonal())]), atol=1e-6)
    assert_allclose(average[["mean", "se"]], [weights @ mean, np.sqrt(weights @ errors @ weights)], atol=1e-6)
    for site in np.unique(at):
        rest = at != site
        mean, errors = krige(v[np.ix_(rest, rest)], k[:, at[rest]], own, x[at[rest]], x, y[rest])
        assert_allclose(left_out[["mean", "se"]][~rest] - [mean[site], errors[site, site] ** 0.5], 0, atol=1e-6)
    information = x[at].T @ np.linalg.solve(v, x[at])
    residuals = y - x[at] @ np.linalg.solve(information, x[at].T @ np.linalg.solve(v, y))
    deviance = np.linalg.slogdet(v)[1] + np.linalg.slogdet(information)[1] + residuals @ np.linalg.solve(v, residuals)
    assert -2 * model.log_likelihood == pytest.approx(deviance + 33 * np.log(2 * np.pi), abs=1e-5)


def effects_of(graph, observed):
    flows = [FlowEffect(parts_of(process)[1]) for process in (graph.tail_up(), graph.tail_down())]
    return [*flows, StraightEffect(Straight(parts_of(graph.euclidean())[1], observed))]


def test_unobserved_places_outside_the_precision_are_predicted_exactly(monkeypatch):
    monkeypatch.setattr(solvers, "_POINTS_AT_ONCE", 40)
    effects, rng = effects_of(random_graph(0, 150, 5), 60), np.random.default_rng(0)
    scales, ranges = np.array([1, 0.5, 2]), np.array([8.0, 3, 9])
    k = sum(scale * each.recursion(reach).gram() for scale, each, reach in zip(scales, effects, ranges, strict=True))
    solver, x, y = SparseSolver(effects, 60), np.ones((150, 1)), rng.normal(size=60)
    solver.prior(scales, ranges)
    regression = Regression(solver, x[:60], y, np.full(60, 0.2))
    mean, errors = krige(k[:60, :60] + 0.2 * np.eye(60), k[:, :60], k, x[:60], x, y)
    assert_allclose(regression.predict(x, np.arange(150)), [mean, errors.diagonal()], atol=1e-7)
    weights = rng.random(90)
    expected = weights @ mean[60:], weights @ errors[60:, 60:] @ weights
    assert_allclose(regression.predict_sum(x[60:], weights), expected, rtol=1e-7)


@pytest.mark.parametrize("braids", [0, 3])
def test_many_sites_hang_from_the_nodes_of_a_few_observed_ones_and_are_predicted_exactly(braids):
    graph, rng = random_graph(3, 2500, braids), np.random.default_rng(3)
    points, scales, ranges = rng.permutation(2500), np.array([1, 0.5, 2]), np.array([300.0, 100, 9])
    effects = [each.at(points, 12) for each in effects_of(graph, 12)]
    k = sum(scale * each.recursion(reach).gram() for scale, each, reach in zip(scales, effects, ranges, strict=True))
    effects = [each.one_by_one(12) for each in effects]
    assert all(each.recursion(1).hanging > 2400 for each in effects)
    solver, x, y = SparseSolver(effects, 12, ranges), np.ones((2500, 1)), rng.normal(size=12)
    solver.prior(scales, ranges)
    mean, errors = krige(k[:12, :12] + 0.2 * np.eye(12), k[:, :12], k, x[:12], x, y)
    found = Regression(solver, x[:12], y, np.full(12, 0.2)).predict(x, np.arange(2500))
    assert_allclose(found, [mean, errors.diagonal()], atol=1e-7)


@pytest.mark.parametrize("solver", [DenseSolver, SparseSolver])
@pytest.mark.parametrize("restricted", [True, False])
@pytest.mark.parametrize("family", ["gaussian", "poisson", "negative_binomial", "binomial"])
def test_slopes_are_those_of_the_deviance(family, restricted, solver):
    rng = np.random.default_rng(1)
    y, design = rng.integers(0, 8, 40).astype(float), np.column_stack([np.ones(40), rng.normal(size=40)])
    response = y if family == "gaussian" else Counts(family, y, np.full(40, 7.0))
    likelihood = Likelihood(
        solver(effects_of(random_graph(1, 40, 5), 40), 40), design, response, np.zeros(40), restricted
    )
    values = np.array([0.7, 0.4, 0.3, 6, 3, 9, 0.2, 0.3 * (family == "negative_binomial")])
    moved = [
        [likelihood.mode(Parameters.unpack(values * np.exp(sign * step))).deviance for sign in (1, -1)]
        for step in 1e-3 * np.eye(8)
    ]
    parameters = Parameters.unpack(values)
    slopes = likelihood.slopes(parameters, likelihood.mode(parameters), np.ones(3, dtype=bool))
    assert_allclose(slopes, np.array(moved) @ [500, -500], atol=1e-4)


def test_brownian_motion_has_one_fit_on_either_solver(monkeypatch):
    graph, rng = random_graph(2, 80), np.random.default_rng(2)
    processes = {"down": graph, "up": graph.reverse()}
    covariance = graph.covariance("sqrt_length") / 10 + graph.reverse().covariance("sqrt_length") + np.eye(80)
    y = pd.Series(np.linalg.cholesky(covariance) @ rng.normal(size=80), graph.sites.index).iloc[:70]
    dense = fg.mixed_model(y, processes)
    expected = dense.variances, dense.predict(), dense.cross_validate()
    for module in (problem, fit):
        monkeypatch.setattr(module, "FEW", 0)
        monkeypatch.setattr(module, "MODERATE", 0)
    sparse = fg.mixed_model(y, processes)
    for found, wanted in zip((sparse.variances, sparse.predict(), sparse.cross_validate()), expected, strict=True):
        assert_allclose(found, wanted, rtol=1e-4, atol=1e-5)
