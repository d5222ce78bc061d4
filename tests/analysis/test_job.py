import pickle

import numpy as np
import pandas as pd
import pytest

import flowgraph as fg
from tests import oracles


@pytest.fixture(scope="module")
def river():
    return fg.FlowGraph.from_edges(oracles.random_river(60))


def noise(graph, columns=3):
    return pd.DataFrame(np.random.default_rng(1).normal(size=(len(graph.sites), columns)), graph.sites.index)


def test_it_is_select_on_each_process_with_the_recorded_seed(river):
    response = noise(river).add(30 * river.reverse().aem("length").vectors["AEM2"], axis=0)
    analysis = fg.analyze(river, response, edge_weights="length", permutations=99)
    alone = fg.select(response, river.reverse().aem("length"), permutations=99, seed=analysis.settings["seed"])
    pd.testing.assert_frame_equal(analysis.selections["upstream"].steps, alone.steps)
    assert f"The upstream process (against the flow) explains {alone.adj_r2:.1%}" in repr(analysis)
    assert repr(pickle.loads(pickle.dumps(analysis))) == repr(analysis)


def test_noise_is_called_noise(river):
    analysis = fg.analyze(river, noise(river), permutations=99, seed=0)
    assert " ".join(repr(analysis).split()).count("no more than chance") == 2
    assert analysis.processes["n_selected"].tolist() == [0, 0]


def test_a_chain_is_said_to_show_no_direction():
    series = fg.FlowGraph.from_times(range(20))
    analysis = fg.analyze(series, noise(series), permutations=99, seed=0)
    pd.testing.assert_frame_equal(analysis.bases["downstream"].vectors, analysis.bases["upstream"].vectors)
    assert "cannot show a direction" in analysis._repr_html_()


def test_repairs_of_the_graph_reach_the_analysis():
    with pytest.warns(fg.FlowGraphWarning):
        graph = fg.FlowGraph.from_edges([("a", "b"), ("b", "c"), ("c", "a")], cycles="break")
    assert "Dropped 1 edge" in fg.analyze(graph).warnings[0]


def test_blanks_that_mean_zero_are_refused_with_the_fix(river):
    with pytest.raises(fg.InputError, match="write 0"):
        fg.analyze(river, noise(river, 20).where(lambda table: table > 0))


def test_too_few_shared_sites_are_refused(river):
    with pytest.warns(fg.FlowGraphWarning), pytest.raises(fg.InputError, match="Only 2 sites"):
        fg.analyze(river, noise(river).iloc[:2])


def test_tables_too_wide_to_partition_leave_the_models_standing(river):
    response = river.aem().vectors.iloc[:, :6] * 20 + noise(river, 6).to_numpy()
    habitat = pd.DataFrame(np.random.default_rng(2).normal(size=(60, 56)), river.sites.index)
    with pytest.warns(fg.FlowGraphWarning, match="no partition"):
        analysis = fg.analyze(river, response, environment=habitat, permutations=99, seed=0)
    assert analysis.partition is None
    assert analysis.selections["downstream"].selected
