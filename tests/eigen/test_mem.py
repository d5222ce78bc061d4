import pickle
import tracemalloc
import warnings

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg
from scipy.spatial.distance import pdist, squareform

import flowgraph as fg
from tests.spatial.layouts import detrended_mites, grid, haversine, mites, plain_moran, scattered
from tests.support import DATA, REFERENCE, reference

Weights = fg.SpatialWeights
CLUSTERS = np.vstack([grid(12, 12) + 20 * i for i in range(3)])


def spdep_links(rule):
    table = pd.read_csv(REFERENCE / "mite_links.csv")
    return Weights.from_links(table[table.graph == rule], source="a", target="b", coords=mites("sites"))


def test_the_dbmem_of_the_mites_agree_with_adespatial():
    basis, expected = fg.dbmem(mites("sites")), reference("mites")
    assert basis.weights.threshold == pytest.approx(expected["threshold"], rel=1e-8)
    np.testing.assert_allclose(basis.eigenvalues, expected["dbmem_eigenvalues"], rtol=1e-8)
    np.testing.assert_allclose(basis.positive().morans_i, expected["dbmem_moran_positive"], rtol=1e-8)
    assert len(basis.positive()) == 22


def test_thiessen_neighbours_give_the_28_positive_vectors_of_griffith_up_to_ties_and_borders():
    cores = shapely.multipoints(mites("sites").to_numpy())
    plot = shapely.box(0, 0, 2.6, 10)
    cells = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(cores, ordered=True, extend_to=plot)), plot)
    assert len(fg.mem(Weights.from_polygons(geopandas.GeoSeries(cells), "rook")).positive()) == 28
    assert len(fg.mem(spdep_links("delaunay")).positive()) == 28
    # Five pairs of polygons meet in a single point: "thiessen" links none of them, and "delaunay" all.
    counts = [len(fg.mem(Weights.from_points(mites("sites"), rule)).positive()) for rule in ("thiessen", "delaunay")]
    assert counts == [29, 27]


@pytest.mark.filterwarnings("ignore:The decay gives a weight of 0")
@pytest.mark.parametrize(
    ("rule", "decay", "aicc", "count"),
    [
        ("gabriel", None, -96.09, 9),
        ("gabriel", ("concave_down", 3), -98.55, 8),
        ("relative", ("linear",), -97.10, 9),
        ("relative", ("concave_up", 1), -94.01, 9),
        ("mst", None, -98.92, 6),
        ("distance", ("concave_down", 3), -102.70, 7),
    ],
)
def test_table_1_of_dray(rule, decay, aicc, count):
    gamma = np.linspace(1.011187, 4, 10)[5]
    weights = Weights.from_points(mites("sites"), rule, threshold=gamma) if rule == "distance" else spdep_links(rule)
    vectors, species = fg.mem(weights.decay(*decay) if decay else weights).vectors, detrended_mites()
    explained = np.sort(((vectors.T @ species) ** 2).sum(axis=1))[::-1][:30].cumsum()
    size = np.arange(2, 32)
    scores = 70 * np.log(((species**2).sum().sum() - explained) / 70) + 2 * size + 2 * size * (size + 1) / (69 - size)
    assert (scores.min(), scores.argmin() + 1) == (pytest.approx(aicc, abs=0.01), count)


def test_the_patristic_mem_of_the_doubs():
    river = fg.FlowGraph.from_streams(DATA / "doubs" / "streams.gpkg", DATA / "doubs" / "sites.csv")
    basis = river.mem()
    assert river.patristic_distances().to_numpy().sum() == pytest.approx(3_423_819.315, abs=5e-4)
    assert basis.weights.threshold == pytest.approx(174.699, abs=5e-4)
    assert len(basis.positive()) == 19
    assert basis.eigenvalues.iloc[0] == pytest.approx(21.3179, abs=5e-5)


def test_patristic_mem_span_basins_with_any_decay():
    edges = pd.DataFrame({"source": list("abcxy"), "target": list("bcdyz"), "length": [1.0, 2, 1, 3, 1]})
    graph = fg.FlowGraph.from_edges(edges)
    assert graph.mem().weights.threshold == 3
    apart = graph.patristic_distances().to_numpy()
    weights = graph.mem(threshold=np.inf, decay="concave_up").weights
    np.testing.assert_allclose(weights.matrix.toarray(), 1 / np.where(apart > 0, apart, np.inf))


@given(
    points=st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), min_size=3, max_size=20),
    rule=st.sampled_from(["delaunay", "gabriel", "mst"]),
)
def test_mem_are_orthonormal_and_their_moran_is_n_over_the_weights_times_the_eigenvalue(points, rule):
    weights = Weights.from_points(points, rule).decay(lambda distance: 1 / (1 + distance))
    basis, matrix, n = fg.mem(weights), weights.matrix.toarray(), len(points)
    with_constant = np.column_stack([np.full(n, n**-0.5), basis.vectors])
    np.testing.assert_allclose(with_constant.T @ with_constant, np.eye(n), atol=1e-12)
    np.testing.assert_allclose(basis.morans_i, n / matrix.sum() * basis.eigenvalues, atol=1e-12)
    np.testing.assert_allclose(basis.morans_i, [plain_moran(v, matrix) for v in with_constant.T[1:]], atol=1e-12)


def test_zero_eigenvalues_are_kept_on_neither_side():
    basis = fg.mem(Weights.from_links([(0, leaf) for leaf in range(1, 6)]))
    assert (len(basis), len(basis.positive()), len(basis.negative())) == (5, 0, 1)


def test_covariates_are_projected_out():
    weights, habitat = Weights.from_points(mites("sites")), mites("environment")
    design = np.column_stack([np.ones(70), pd.get_dummies(habitat).astype(float)])
    free = linalg.null_space(design.T)
    basis = fg.mem(weights, covariates=habitat.iloc[::-1])
    np.testing.assert_allclose(basis.eigenvalues, linalg.eigvalsh(free.T @ weights.matrix @ free)[::-1], atol=1e-10)
    np.testing.assert_allclose(design.T @ basis.vectors, 0, atol=1e-9)


@pytest.mark.parametrize(
    ("make", "k"),
    [
        (lambda: Weights.from_points(scattered(500)).decay("concave_up"), 20),
        (lambda: Weights.from_points(scattered(500), "gabriel").row_standardize(), 1),
        (lambda: Weights.from_points(grid(22, 22), "rook"), 1),
        (lambda: Weights.from_points(grid(22, 22), "queen"), 30),
        (lambda: Weights.from_points(grid(22, 22) * 0.1 + 1e5, "queen").decay("concave_up"), 6),
        (lambda: Weights.from_points(CLUSTERS, "rook"), 3),
        (lambda: Weights.from_points(range(450)), 10),
        (lambda: Weights.from_links([(i, (i + 1) % 450) for i in range(450)]), 5),
    ],
)
@pytest.mark.parametrize("with_covariates", [False, True])
def test_the_leading_k_are_the_first_k_of_all(make, k, with_covariates):
    weights = make()
    covariates = scattered(len(weights.sites), 9).cumsum(axis=0) if with_covariates else None
    leading, every = fg.mem(weights, k=k, covariates=covariates), fg.mem(weights, covariates=covariates)
    np.testing.assert_allclose(leading.eigenvalues, every.eigenvalues[:k], rtol=1e-10)
    pd.testing.assert_frame_equal(leading.vectors, every.vectors.iloc[:, :k], atol=1e-7)


def test_the_leading_dbmem_need_no_square_array():
    xy = grid(60, 60) + scattered(3600) / 2
    tracemalloc.start()
    basis = fg.dbmem(xy, k=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(basis) == 3
    assert peak < len(xy) ** 2


@pytest.mark.parametrize("sites", [mites("sites"), pd.DataFrame(grid(6, 6), columns=["x", "y"])])
def test_row_order_origin_and_unit_change_no_vector(sites):
    moved = fg.dbmem(sites.sample(frac=1, random_state=0) * 0.3 + 1000)
    pd.testing.assert_frame_equal(moved.vectors.loc[sites.index], fg.dbmem(sites).vectors, atol=1e-7)


def test_given_distances_are_used_as_they_are():
    apart = squareform(pdist(np.random.default_rng(0).random((12, 6)), "cityblock"))
    expected = np.where((apart > 0) & (apart <= 2), 1 - (apart / 8) ** 2, 0)
    np.testing.assert_allclose(fg.dbmem(distances=apart, threshold=2).weights.matrix.toarray(), expected)


def test_degrees_give_the_dbmem_of_great_circles():
    sites = pd.DataFrame(scattered(25) * 20 + [170, 55], columns=["lon", "lat"])
    expected = fg.dbmem(distances=haversine(sites.to_numpy()))
    pd.testing.assert_frame_equal(fg.dbmem(sites).vectors, expected.vectors.rename_axis(None), atol=1e-8)


def test_a_site_with_no_neighbour_is_named():
    with pytest.warns(fg.FlowGraphWarning, match="No neighbour for 1 site: far"):
        fg.dbmem(pd.Series({"a": 0, "b": 1, "c": 2, "far": 9}), threshold=1)


def test_a_basis_can_be_saved_and_its_vectors_tested():
    basis = pickle.loads(pickle.dumps(fg.dbmem(mites("sites"), k=22)))
    table = basis.test(seed=1)
    np.testing.assert_allclose(table.I, basis.morans_i)
    assert table.p.iloc[0] == 0.001
    assert table.p.iloc[-1] > 0.05


def test_bad_requests_are_refused(monkeypatch):
    sites = mites("sites")
    for options, message in [
        ({"distances": pdist(sites)}, "one of the two"),
        ({"k": 0}, "k must be"),
        ({"threshold": np.inf}, "finite"),
    ]:
        with pytest.raises(fg.InputError, match=message):
            fg.dbmem(sites, **options)
    monkeypatch.setenv("FLOWGRAPH_MEMORY_GB", "1")
    with pytest.raises(fg.InputError, match="leading ones, with k"):
        fg.dbmem(scattered(20_000))


@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([None, 2.0, 7.5]))
def test_the_band_on_a_network_is_that_of_all_its_distances(seed, count_edges, threshold):
    """Braids, several basins, lengths of 0, sites that share a node, and more sites than one search takes."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([12, 60, 400]))
    tails = np.append(np.arange(1, n), rng.integers(1, n, n // 10))
    heads = (tails * rng.uniform(0.7, 1, len(tails))).astype(int)
    edges = pd.DataFrame({"source": tails, "target": heads, "length": rng.integers(0, 30, len(tails)) / 10})
    edges = edges[rng.random(len(edges)) > 0.03]
    graph = fg.FlowGraph.from_edges(edges, dict(enumerate(rng.choice(edges["source"], n * 3 // 4).tolist())))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fg.FlowGraphWarning)
        found = graph.mem(count_edges=count_edges, threshold=threshold, k=2).weights
        expected = fg.dbmem(
            distances=graph.patristic_distances(count_edges=count_edges), threshold=threshold, k=2
        ).weights
    assert found.threshold == pytest.approx(expected.threshold, rel=1e-12)
    pd.testing.assert_frame_equal(found.links, expected.links, rtol=1e-12)


def test_the_leading_mem_of_a_network_need_no_table_of_all_distances(monkeypatch):
    n = 6000
    graph = fg.FlowGraph.from_edges([(node, node - 1, 1.0) for node in range(1, n)])
    monkeypatch.setenv("FLOWGRAPH_MEMORY_GB", str(n * n / 1e9))
    first = graph.mem(k=2).vectors["MEM1"].sort_index().to_numpy()
    assert abs(np.corrcoef(first, np.sin(2 * np.pi * np.arange(1, n + 1) / (n + 1)))[0, 1]) == pytest.approx(1)
    with pytest.raises(fg.InputError, match="smaller threshold"):
        graph.mem(k=2, threshold=3000)
