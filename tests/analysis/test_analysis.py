import pickle

import numpy as np
import pandas as pd
import pytest

import flowgraph as fg
from tests import oracles
from tests.plot.drawing import bare_axes, part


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
    assert f"The upstream vectors fit {alone.adj_r2:.1%}" in " ".join(repr(analysis).split())
    assert repr(pickle.loads(pickle.dumps(analysis))) == repr(analysis)


def test_noise_is_called_noise(river):
    analysis = fg.analyze(river, noise(river), permutations=99, seed=0)
    assert " ".join(repr(analysis).split()).count("no more than chance") == 2
    assert analysis.answers["verdict"].tolist() == ["Not shown", "Not shown", "Not asked", "Hardly at all"]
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


def test_a_field_with_no_direction_favours_upstream():
    doubs = fg.datasets.doubs()
    graph = fg.FlowGraph.from_streams(doubs.streams, doubs.sites)
    bases = {"up": graph.reverse().aem("sqrt_length"), "down": graph.aem("sqrt_length"), "mem": graph.mem()}
    distances = graph.patristic_distances().to_numpy()
    covariance = np.exp(-8 * distances / distances.max()) + 0.1 * np.eye(92)
    fields = np.random.default_rng(0).multivariate_normal(np.zeros(92), covariance, 40, method="cholesky")
    fits = [
        {name: fg.select(field, basis, permutations=99, seed=0).adj_r2 for name, basis in bases.items()}
        for field in fields
    ]
    assert (pd.DataFrame(fits).idxmax(axis=1) == "up").mean() > 0.9
    analysis = fg.analyze(graph, fields[0], process="all", permutations=99, seed=0)
    assert analysis.answers["verdict"].iloc[:2].tolist() == ["Yes", "Not shown"]
    said = " ".join(repr(analysis).split())
    assert "upstream vectors describe likeness by distance along the stream network, and hold no direction" in said


def test_the_answers_are_the_librarys_tests_whatever_the_edge_weights():
    doubs = fg.datasets.doubs()
    graph = fg.FlowGraph.from_streams(doubs.streams, doubs.sites)
    response, habitat = fg.standardize(doubs.environment[["Con", "SO4--"]]), doubs.environment[["Dur", "Cl-"]]
    options = {"environment": habitat, "permutations": 99, "seed": 3}
    first, second = (fg.analyze(graph, response, edge_weights=each, **options) for each in (None, "sqrt_length"))
    pd.testing.assert_frame_equal(first.answers.iloc[1:3], second.answers.iloc[1:3])
    assert first.answers.loc["direction", "verdict"] == "Yes"
    assert first.answers["value"].tolist() == [
        2 * min(selection.p for selection in first.selections.values()),
        fg.direction_test(response, graph, simulations=99, seed=3).p,
        fg.rda(response, habitat).test(along=graph, permutations=99, seed=3)["p"].iloc[0],
        max(selection.cross_validated_r2(seed=3) for selection in first.selections.values()),
    ]
    assert first.variables.loc["Con", "habitat"] == pytest.approx(fg.rda(response["Con"], habitat).r2)
    left_out = [fg.rda(response.drop(site), habitat.drop(site)).predict(habitat.loc[[site]]) for site in habitat.index]
    r2 = 1 - ((pd.concat(left_out) - response) ** 2).sum().sum() / (response**2).sum().sum()
    assert f"The habitat alone predicts {r2:.0%}." in first.answers.loc["prediction", "explanation"]
    assert first.variables["share"].sum() == pytest.approx(1)


def test_a_phylogeny_gets_its_signal_in_place_of_a_direction():
    carnivores = fg.datasets.carnivores()
    tree, size = fg.FlowGraph.from_tree(carnivores.tree), np.log(carnivores.traits["size"])
    answer = fg.analyze(tree, size, permutations=99, seed=0).answers.loc["direction"]
    signal = fg.phylogenetic_signal(size, tree, permutations=9)["lambda"].iloc[0]
    assert (answer["verdict"], answer["figure"]) == ("Cannot be tested", f"λ = {signal:.2f}")


def test_an_analysis_cannot_be_changed(river):
    analysis = fg.analyze(river, noise(river), permutations=19, seed=0)
    before, response = repr(analysis), analysis.response
    response.iloc[0, 0], analysis.settings["transform"] = 99, "hellinger"
    analysis.selections.clear()
    with pytest.raises(AttributeError):
        analysis.habitat_p = 0
    assert repr(analysis) == before and analysis.response.iloc[0, 0] != 99
    assert analysis.answers.loc["pattern", "verdict"] == "Cannot tell"


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ({"Longitude": np.linspace(0, 1, 60)}, "includes Longitude"),
        ({"Total": np.linspace(0, 1, 60)}, "includes Total"),
        ({"height": np.linspace(0, 900, 60)}, "height holds 100.0% of the variance"),
    ],
)
def test_columns_that_would_pass_for_the_response_are_named(river, column, message):
    with pytest.warns(fg.FlowGraphWarning, match=message):
        fg.analyze(river, noise(river).assign(**column), permutations=19, seed=0)


def test_codes_for_missing_values_are_named(river):
    with pytest.warns(fg.FlowGraphWarning, match="-9999"):
        depth = pd.Series([-9999, *range(59)], river.sites.index, name="depth")
        fg.analyze(river, noise(river), environment=depth, permutations=19, seed=0)


def test_the_response_never_explains_itself(river):
    table = noise(river).add_prefix("v")
    with pytest.warns(fg.FlowGraphWarning, match="out of the habitat: v0"):
        analysis = fg.analyze(river, table["v0"], environment=table, permutations=19, seed=0)
    assert analysis.habitat.r2 == fg.rda(table["v0"], table[["v1", "v2"]]).r2
    with pytest.raises(fg.InputError, match="the response itself"):
        fg.analyze(river, table, environment=table["v1"])


def test_rounded_branch_lengths_do_not_decide_the_symmetric_model():
    rng = np.random.default_rng(0)
    edges = [(node // 2, node, 1 + rng.uniform(0, 1e-6)) for node in range(2, 64)]
    with pytest.warns(fg.FlowGraphWarning, match="rounding of the lengths"):
        fg.FlowGraph.from_edges(edges, range(32, 64)).mem()
    tree = fg.FlowGraph.from_tree(fg.datasets.folder() / "carnivores" / "tree.nwk")
    pd.testing.assert_frame_equal(fg.analyze(tree, process="symmetric").bases["symmetric"].vectors, tree.pvr().vectors)


def test_the_maps_of_one_response_share_a_scale(river):
    response = 30 * river.aem().vectors["AEM1"] + noise(river)[0] + 50
    analysis = fg.analyze(river, response, permutations=99, seed=0)
    down, up = (part(analysis.plot(name, ax=bare_axes()), "values") for name in analysis.bases)
    assert down.get_clim() == up.get_clim()
    np.testing.assert_allclose(
        np.sort(up.get_array()), np.sort(analysis.selections["upstream"].model.fitted.iloc[:, 0])
    )


@pytest.mark.parametrize("k", [0, -1, 1.5])
def test_the_symmetric_model_of_a_tree_checks_k(k):
    with pytest.raises(fg.InputError, match="whole number"):
        fg.analyze(fg.FlowGraph.from_tree("((a:1,b:1):1,(c:1,d:1):1,e:2);"), process="symmetric", k=k)


def test_an_unnamed_response_is_not_called_by_its_number(river):
    assert "response has 1 column," in " ".join(repr(fg.analyze(river, noise(river)[0], permutations=19)).split())


def test_of_two_habitat_variables_that_stand_for_each_other_the_better_is_named(river):
    cause, error, blur = noise(river).to_numpy().T
    habitat = pd.DataFrame({"proxy": cause + 0.05 * blur, "cause": cause}, river.sites.index)
    response = pd.Series(cause + error, river.sites.index, name="y")
    best = habitat.corrwith(response).idxmax()
    assert f"Taken alone, {best} fits best." in " ".join(
        repr(fg.analyze(river, response, environment=habitat, seed=1)).split()
    )
