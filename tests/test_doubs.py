"""The Doubs graph and its eigenvectors against adespatial's."""

import numpy as np
import pytest

import flowgraph as fg
from tests.support import DATA, reference

R = reference("doubs")


@pytest.fixture(scope="module")
def processes():
    river = fg.FlowGraph.from_streams(DATA / "doubs" / "streams.gpkg", DATA / "doubs" / "sites.csv")
    return {"downstream": river, "upstream": river.reverse()}


@pytest.mark.parametrize("process", ["downstream", "upstream"])
def test_the_graph(processes, process):
    graph = processes[process]
    assert len(graph.edges) == R["n_edges_without_root"]
    assert graph.edges["length"].sum() == pytest.approx(R["total_length"], rel=1e-8)
    assert len(graph.sources) == R[process]["n_root_edges"]
    assert graph.links().matrix.sum() == 2 * R[process]["n_direct_links"]
    assert graph.site_edge_matrix().sum(axis=1).to_dict() == R[process]["edges_per_site"]
    np.testing.assert_allclose(graph.aem().eigenvalues, R[process]["none"]["eigenvalues"], rtol=1e-8)


@pytest.mark.parametrize("solver", ["auto", "svd"])
@pytest.mark.parametrize("edge_weights", ["length", "sqrt_length"])
@pytest.mark.parametrize("process", ["downstream", "upstream"])
def test_the_eigenvectors(processes, process, edge_weights, solver):
    basis, expected = processes[process].aem(edge_weights, solver=solver), R[process][edge_weights]
    np.testing.assert_allclose(basis.eigenvalues, expected["eigenvalues"], rtol=1e-8)
    np.testing.assert_allclose(basis.morans_i, expected["moran"], rtol=1e-8)
    assert len(basis.positive()) == expected["n_positive"]
