import pickle

import numpy as np
import pandas as pd
import pytest
from shapely import line_interpolate_point

import flowgraph as fg
from tests.plot.drawing import bare_axes, part

COLUMNS = ["mean", "se", "lower", "upper"]
BROWNIAN = {"process": "both"}


@pytest.fixture(scope="module")
def doubs():
    return fg.datasets.doubs()


@pytest.fixture(scope="module")
def river(doubs):
    return fg.FlowGraph.from_streams(doubs.streams, doubs.sites)


@pytest.fixture(scope="module")
def altitude(doubs):
    return np.log(doubs.environment["Alt"])


def test_a_reach_is_predicted_as_a_point_at_its_middle_is(doubs, river, altitude):
    for reaches in (fg.predict(river, altitude), fg.predict(doubs.sites, altitude, streams=doubs.streams)):
        lines = reaches.table.geometry
        middles = lines.to_frame().set_geometry(line_interpolate_point(lines.array, 0.5, normalized=True))
        points = fg.predict(doubs.sites, altitude, streams=doubs.streams, at=middles.rename_axis("point"))
        # The two likelihoods are one, but each search for its top stops a little short.
        np.testing.assert_allclose(reaches.table[COLUMNS], points.table[COLUMNS], atol=1e-3)
    assert list(reaches.processes) == ["tail_up", "tail_down", "euclidean"]


def test_the_accuracy_is_that_of_leaving_sites_out(river, altitude):
    prediction = fg.predict(river, altitude, at=["S03", "S01"], **BROWNIAN)
    model = fg.mixed_model(altitude, {"downstream": river, "upstream": river.reverse()})
    np.testing.assert_allclose(prediction.table[COLUMNS], model.predict().loc[["S03", "S01"]])
    errors = model.cross_validate()["mean"] - altitude
    assert prediction.accuracy.loc["Alt", "r2"] == pytest.approx(1 - (errors**2).mean() / altitude.var(ddof=0))
    assert repr(pickle.loads(pickle.dumps(prediction))) == repr(prediction)


def test_the_sites_lie_under_the_reaches(river, altitude):
    ax = fg.predict(river, altitude, **BROWNIAN).plot(ax=bare_axes())
    assert part(ax, "observed").get_zorder() < part(ax, "edges").get_zorder()


@pytest.mark.parametrize(("most", "advice"), [(1, 'presences.*family="binomial"'), (5, 'counts.*family="poisson"')])
def test_counts_and_presences_under_the_gaussian_family_are_named(doubs, river, most, advice):
    with pytest.warns(fg.FlowGraphWarning, match=f"Tru look like {advice}"):
        fg.predict(river, doubs.fish["Tru"].clip(upper=most), at="S01", **BROWNIAN)


def test_whole_metres_are_not_counts(doubs, river):
    assert fg.predict(river, 200 + 80 * doubs.environment["Alt"], at="S01", **BROWNIAN).warnings == ()


def test_a_covariate_of_the_visits_is_held_at_its_mean(river, altitude):
    rng = np.random.default_rng(0)
    air = pd.Series(rng.normal(15, 3, 184), altitude.index.repeat(2), name="air")
    water = (0.5 * air.to_numpy() - altitude.repeat(2) + rng.normal(0, 0.05, 184)).rename("water")
    with pytest.warns(fg.FlowGraphWarning, match="air changes between visits"):
        prediction = fg.predict(river, water, environment=air, at=altitude.index, **BROWNIAN)
    assert prediction.model.coefficients.loc["air", "estimate"] == pytest.approx(0.5, abs=0.01)
    np.testing.assert_allclose(prediction.table["mean"], 0.5 * air.mean() - altitude, atol=0.15)


def test_a_column_called_mean_does_not_pass_for_the_prediction(doubs, altitude):
    table = fg.predict(doubs.sites, altitude, streams=doubs.streams.assign(mean=-1.0), **BROWNIAN).table
    assert table["mean"].min() > 0 and (table["mean_"] == -1).all()


def test_what_a_built_graph_cannot_take_is_refused(doubs, river, altitude):
    with pytest.raises(fg.InputError, match="already built, so tolerance"):
        fg.predict(river, altitude, tolerance=2)
    with pytest.raises(fg.InputError, match="Points cannot be added"):
        fg.predict(river, altitude, at=doubs.sites)


def test_a_network_that_keeps_a_cycle_gets_brownian_motion():
    graph = fg.FlowGraph.from_edges([*((node, node + 1) for node in range(14)), (5, 2), (20, 7)], cycles="keep")
    values = pd.Series(np.sin(np.arange(15) / 3))
    with pytest.warns(fg.FlowGraphWarning, match="Brownian motion.*cycle"):
        prediction = fg.predict(graph, values)
    pd.testing.assert_frame_equal(prediction.table, fg.predict(graph, values, **BROWNIAN).table)
