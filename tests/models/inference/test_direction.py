import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize

import flowgraph as fg
from flowgraph.models.inference import direction, likeness
from flowgraph.models.inference.covariance_mix import centred, fit_mix
from flowgraph.models.inference.direction import UntestableError
from flowgraph.models.inference.direction_scores import _Draws, _Null
from flowgraph.network.site_network import network_of


def random_edges(n, seed=0, basins=1):
    rng = np.random.default_rng(seed)
    sources = np.arange(basins, n)
    targets = [rng.integers(max(0, node - 8), node) for node in sources]
    return pd.DataFrame({"source": sources, "target": targets, "length": rng.uniform(0.5, 2, len(sources))})


def carried(graph, seed=0, columns=1, reach=8):
    covariance = graph.tail_up(range=reach).covariance()
    root = np.linalg.cholesky(covariance + 0.05 * np.eye(len(covariance)))
    return pd.DataFrame(root @ np.random.default_rng(seed).normal(size=(len(root), columns)), covariance.index)


def layout_of(graph):
    return likeness.network_layout(network_of(graph), np.arange(len(graph.sites)))


RIVER = fg.FlowGraph.from_edges(random_edges(70))
VALUES = carried(RIVER, columns=3).set_axis(list("abc"), axis=1)


def run(response=VALUES, graph=RIVER, **options):
    return fg.direction_test(response, graph, **{"seed": 1, "simulations": 199, **options})


@pytest.fixture(scope="module")
def doubs():
    data = fg.datasets.doubs()
    return data, fg.FlowGraph.from_streams(data.streams, data.sites)


def restricted_likelihood(variances, kernels, values, design):
    """That of the contrasts which the design and the mean cannot reach."""
    contrasts = linalg.null_space(design.T)
    covariance, left = contrasts.T @ np.tensordot(variances, kernels, 1) @ contrasts, contrasts.T @ values
    return -(left.shape[1] * np.linalg.slogdet(covariance)[1] + np.vdot(left, np.linalg.solve(covariance, left))) / 2


@pytest.mark.parametrize(("sizes", "columns"), [((30,), 1), ((18, 25), 3)])
def test_the_mix_is_at_the_maximum_that_a_general_optimiser_finds(sizes, columns):
    rng = np.random.default_rng(2)
    gaps = [np.abs(np.subtract.outer(x, x)) for x in map(rng.random, sizes)]
    stacks = [np.array([np.eye(len(d)), np.exp(-d / 0.05), np.exp(-d), np.exp(-((d / 0.2) ** 2))]) for d in gaps]
    values = [np.linalg.cholesky(stack.sum(axis=0)) @ rng.normal(size=(stack.shape[1], columns)) for stack in stacks]
    slopes = [rng.normal(size=(n, 1)) for n in sizes]
    shares = fit_mix([*map(centred, stacks)], *([x - x.mean(axis=0) for x in part] for part in (values, slopes)))

    kernels = np.array([linalg.block_diag(*parts) for parts in zip(*stacks, strict=True)])
    design = np.hstack([linalg.block_diag(*(np.ones((n, 1)) for n in sizes)), np.vstack(slopes)])

    def loss(variances):
        return -restricted_likelihood(variances, kernels, np.vstack(values), design)

    best = optimize.minimize(loss, np.ones(4), bounds=[(1e-6, None)] * 4)
    ours = optimize.minimize_scalar(lambda scale: loss(scale * shares), bounds=(0.1, 30))
    assert ours.fun == pytest.approx(best.fun, abs=0.02)
    assert loss(np.ones(4)) > best.fun + 0.1


def test_the_quadratic_form_is_the_slope_of_the_likelihood_beyond_the_terms_in_use():
    layout = layout_of(RIVER)
    (block,) = layout.blocks()
    null = _Null.fit(block, VALUES["a"].to_numpy(), layout.size[:, None] / 9)
    _, whitener, space = null.whitening()
    design = np.hstack([np.ones((70, 1)), null.design])
    scale = np.square(whitener @ null.values).sum() / 68
    variances = np.append(scale * null.shares, np.zeros(3))
    residuals = (whitener @ null.values)[:, 0] / np.sqrt(scale)
    used = np.flatnonzero(null.shares > 1e-4)
    contrasts = linalg.null_space(design.T)
    relative = np.linalg.solve(
        contrasts.T @ np.tensordot(variances, block.kernels, 1) @ contrasts, contrasts.T @ block.kernels @ contrasts
    )
    information = np.einsum("aij,bji->ab", relative, relative)
    slopes = optimize.approx_fprime(variances, restricted_likelihood, 1e-7, block.kernels, null.values, design)
    efficient = slopes[-3:] - information[-3:, used] @ np.linalg.solve(information[np.ix_(used, used)], slopes[used])
    ours = null._beyond_the_fit(whitener, space) @ residuals @ residuals / (2 * scale)
    np.testing.assert_allclose(ours, efficient, rtol=1e-3)


@pytest.mark.parametrize("gaps", [False, True])
def test_scores_are_standardised_by_their_own_draws(gaps):
    layout = layout_of(RIVER)
    (block,) = layout.blocks()
    column = VALUES["a"].mask(gaps & (VALUES.index % 4 == 0)).to_numpy()
    null, draws = _Null.fit(block, column, layout.size[:, None] / 9), _Draws.make(70, 6000, np.random.default_rng(0))
    scores = null.scores(draws, layout.size)[:, 1:]
    np.testing.assert_allclose([scores.mean(axis=1), scores.std(axis=1) - 1], 0, atol=0.05)
    orders = draws.at(null.present)[1]
    assert (np.arange(null.present.sum()) == np.sort(orders, axis=0).T).all()


@settings(max_examples=15)
@given(st.integers(0, 1000))
def test_confluences_and_connections_are_those_that_walking_the_graph_finds(seed):
    import networkx as nx

    rng = np.random.default_rng(seed)
    braids = pd.DataFrame({"source": (forks := rng.integers(9, 30, 3)), "target": forks - 9, "length": 1.0})
    edges = pd.concat([random_edges(30, seed, basins=2), braids], ignore_index=True)
    walked = nx.from_pandas_edgelist(edges, create_using=nx.DiGraph)
    sites = set(rng.choice(sorted(walked), 10, replace=False).tolist())
    graph = fg.FlowGraph.from_edges(edges).subset(sorted(sites))
    arms = [[sites & (nx.ancestors(walked, u) | {u}) for u in walked.predecessors(v)] for v in walked]
    assert layout_of(graph).confluences(np.arange(10)) == sum(set().union(*a) not in a for a in arms if a)
    expected = graph.flow_connected().to_numpy() & ~np.eye(10, dtype=bool)
    np.testing.assert_array_equal(layout_of(graph).connected(np.arange(10)), expected)


def test_it_finds_a_carried_field_and_not_one_that_is_only_alike_along_the_network():
    root = np.linalg.cholesky(np.exp(-RIVER.patristic_distances() / 8) + 0.05 * np.eye(70))
    alike = pd.DataFrame(root @ np.random.default_rng(3).normal(size=(70, 40)), RIVER.sites.index)
    without, with_direction = run(alike), run(carried(RIVER, 4, 10))
    assert (without.table["p"] <= 0.05).sum() <= 5
    assert without.p > 0.05
    assert with_direction.table["p"].median() < 0.05
    assert with_direction.p == 0.005


def test_the_doubs_chemistry_follows_the_flow_and_its_altitude_does_not(doubs):
    data, river = doubs
    test = run(data.environment[["Con", "SO4--", "Alt"]], river, simulations=4999)
    assert (test.table["p"].iloc[:2] < 0.02).all()
    assert test.table.loc["Alt", "p"] > 0.4
    assert (test.confluences, test.caution) == (11, None)  # Twelve rivers have sites.


@pytest.mark.filterwarnings("ignore::flowgraph.FlowGraphWarning")
def test_real_rivers_with_known_answers(outside):
    def river(name):
        return fg.FlowGraph.from_streams(outside / name / "edges.gpkg", gpd.read_file(outside / name / "sites.gpkg"))

    fork, adige, cairngorms = map(river, ("middlefork", "adige", "cairngorms"))
    temperature, altitude = run(fork.sites[["Summer_mn", "ELEV_DEM"]], fork, simulations=4999).table["p"]
    assert temperature < 0.01
    assert altitude > 0.2
    assert run(adige.sites["T_air"], adige).p > 0.4
    assert run(cairngorms.sites.loc[:, "Li":"U"].select_dtypes("number"), cairngorms, simulations=1999).p < 0.01


@pytest.mark.parametrize("n", [60, 430])
def test_the_order_of_rows_columns_and_edges_changes_nothing(n):
    edges = random_edges(n, 5, basins=3).round()  # Whole lengths make many ties.
    graph = fg.FlowGraph.from_edges(edges)
    values = carried(graph, columns=2)
    first = run(values, graph)
    second = run(
        values.sample(frac=1, random_state=0)[[1, 0]], fg.FlowGraph.from_edges(edges.sample(frac=1, random_state=1))
    )
    pd.testing.assert_frame_equal(first.table, second.table.loc[[0, 1]], rtol=1e-6)
    assert first.p == second.p


def test_units_change_nothing_and_a_column_alone_gets_the_same_p():
    edges = random_edges(70)
    other = run(1e6 - 1e-3 * VALUES, fg.FlowGraph.from_edges(edges.assign(length=edges["length"] * 1e5)))
    pd.testing.assert_frame_equal(other.table, run().table, rtol=1e-4)
    assert run(VALUES["b"].to_numpy()).p == other.table.loc["b", "p"]
    assert run(np.exp(3 * VALUES["a"])).table.iloc[0, 2] == pytest.approx(run(np.exp(5 * VALUES["a"])).table.iloc[0, 2])


def test_gaps_leave_a_column_its_own_sites():
    gappy = VALUES.assign(b=VALUES["b"].where(VALUES.index % 3 > 0), c=np.nan, d=4.2)
    with pytest.warns(fg.FlowGraphWarning, match="leaves out 2 columns: c, d"):
        table = run(gappy).table
    assert table["sites"].tolist() == [70, 46, 0, 0]
    assert table.loc["b", "confluences"] == run(gappy["b"].dropna()).confluences < table.loc["a", "confluences"]
    assert table["p_adjusted"].min() == 2 * table["p"].min()
    assert table.loc[["c", "d"], "p"].isna().all()


def test_a_covariate_takes_away_the_direction_that_it_brings():
    covariates = pd.DataFrame({"load": np.exp(VALUES["a"]), "side": np.where(VALUES.index % 2, "left", "right")})
    response = covariates["load"] + 0.1 * np.random.default_rng(0).normal(size=70)
    assert run(response).p <= 0.05
    assert run(response.iloc[3:], covariates=covariates.iloc[::-1]).p > 0.2
    with pytest.raises(UntestableError, match="covariates leave nothing"):
        run(covariates["load"], covariates=covariates)


def test_labels_are_found_in_a_column(doubs):
    data, river = doubs
    with pytest.warns(fg.FlowGraphWarning):
        test = run(data.environment[["Con"]].reset_index(), river)
    assert test.table.equals(run(data.environment[["Con"]], river).table)


def test_flow_weights_are_used_and_named():
    graph = fg.FlowGraph.from_edges(random_edges(70).assign(odd=np.random.default_rng(0).lognormal(0, 3, 69)))
    named, plain = run(graph=graph, flow_weights="odd"), run(graph=graph)
    assert (named.flow_weights, plain.flow_weights) == ("'odd'", "upstream length")
    assert named.table["z"].sum() < plain.table["z"].sum()
    assert run(graph=graph, flow_weights=graph.edges["odd"]).table.equals(named.table)


def test_many_sites_are_tested_in_some_of_their_blocks(monkeypatch):
    monkeypatch.setattr(likeness, "LARGEST_BLOCK", 80)
    monkeypatch.setattr(direction, "MOST_SITES", 250)
    graph = fg.FlowGraph.from_edges(random_edges(500, basins=2))
    layout, test = layout_of(graph), run(carried(graph, columns=2), graph)
    assert sorted(np.concatenate(layout.parts)) == list(range(len(graph.sites)))
    distances = graph.patristic_distances().to_numpy()
    for block in layout.blocks([0, 5]):
        np.testing.assert_allclose(block.distances, distances[np.ix_(block.rows, block.rows)])
        assert np.median(block.distances) < np.median(distances) / 2
    assert 170 < test.n_sites_used < 330
    assert f"{test.n_sites_used}, in " in repr(test)
    assert test.p == 0.005


def test_currents():
    winds = fg.FlowGraph.from_currents(fg.datasets.trade_winds())
    winds = winds.subset(winds.sites.index[::11])
    assert run(carried(winds, columns=4, reach=3e6), winds).p <= 0.01


CHANNEL = [(node, node + 1) for node in range(12)]


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: fg.FlowGraph.from_edges(CHANNEL), "single channel"),
        (lambda: fg.FlowGraph.from_edges([*CHANNEL, (20, 5)]).subset(range(13)), "no confluence has sites on both"),
        (RIVER.reverse, "no confluence has sites on both"),
        (lambda: RIVER.subset(RIVER.sources), "no site lies downstream"),
        (lambda: RIVER.subset(range(5)), "at 5 sites"),
        (lambda: fg.FlowGraph.from_tree(fg.datasets.carnivores().tree), "phylogeny"),
        (lambda: fg.FlowGraph.from_times(pd.Series(np.arange(20.0))), "time series"),
        (lambda: fg.FlowGraph.from_edges([*CHANNEL, (20, 5), (8, 3)], cycles="keep"), "cycles"),
    ],
)
def test_a_design_that_cannot_show_direction_is_refused_with_the_reason(make, reason):
    graph = make()
    with pytest.raises(UntestableError, match=reason):
        run(np.random.default_rng(0).normal(size=len(graph.sites)), graph)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"response": RIVER, "graph": VALUES}, "must be a FlowGraph"),
        ({"response": VALUES.rename(index={3: 300})}, "1 site missing from the graph: 300"),
        ({"response": VALUES.assign(a=np.inf)}, "infinite"),
        ({"response": VALUES.assign(a="high")}, "should be numbers"),
        ({"response": VALUES * np.nan}, "no values"),
        ({"response": np.ones(5)}, "5 rows"),
        ({"covariates": VALUES.iloc[1:]}, "covariates"),
        ({"simulations": 0}, "simulations"),
        ({"flow_weights": "discharge"}, "discharge"),
    ],
)
def test_bad_input_is_no_refusal_of_the_design(arguments, words):
    with pytest.raises(fg.InputError, match=words) as caught:
        run(**arguments)
    assert not isinstance(caught.value, UntestableError)


def test_the_result_reads_plainly_and_can_be_repeated():
    test = run(seed=None, simulations=19)
    assert run(seed=test.seed, simulations=19).table.equals(test.table)
    assert "cannot reach 0.05" in repr(test)
    assert "Likeness follows the flow" in repr(run())
    table = test.table
    table["p"] = 2.0
    assert test.table["p"].max() <= 1
    small = fg.FlowGraph.from_edges([*CHANNEL, (20, 21), (21, 5)])
    few = run(np.random.default_rng(0).normal(size=15), small)
    assert few.caution.startswith("Only 1 confluence has sites on both arms")
    assert few.caution in repr(few)


def test_the_plot_shows_the_semivariance_of_both_kinds_of_pair():
    from matplotlib.figure import Figure

    test = run()
    ax = test.plot("a", ax=Figure().add_subplot())
    connected, others = (line.get_xydata() for line in ax.lines)
    size = np.vander(layout_of(RIVER).size, 2)
    left = VALUES["a"].to_numpy() - size @ np.linalg.lstsq(size, VALUES["a"])[0]
    squares, distances = np.subtract.outer(left, left) ** 2, RIVER.patristic_distances().to_numpy()
    linked = RIVER.flow_connected().to_numpy()
    near = (distances > 0) & (distances <= np.quantile(distances[linked & (distances > 0)], 1 / 7) + 1e-9)
    assert connected[0, 1] / others[0, 1] == pytest.approx(
        squares[near & linked].mean() / squares[near & ~linked].mean()
    )
    assert "together" in test.plot(ax=Figure().add_subplot()).get_title()
    with pytest.raises(fg.InputError, match="no column 'z'"):
        test.plot("z")
