import pickle

import numpy as np
import pandas as pd
import pytest

import flowgraph as fg
from tests import oracles


@pytest.fixture(scope="module")
def graph():
    return fg.FlowGraph.from_edges(oracles.random_river(40, braids=3))


def test_subsets_keep_their_names_and_values(graph):
    basis = graph.aem("length")
    picked = basis[["AEM7", "AEM2"]]
    pd.testing.assert_frame_equal(picked.vectors, basis.vectors[["AEM7", "AEM2"]])
    pd.testing.assert_series_equal(picked.morans_i, basis.morans_i[["AEM7", "AEM2"]])
    assert list(basis[:3]) == list(basis["AEM1":"AEM3"]) == ["AEM1", "AEM2", "AEM3"]
    with pytest.raises(fg.InputError, match="no vector called MEM1"):
        basis["MEM1"]


def test_changing_what_a_basis_gives_leaves_it_whole(graph):
    basis = graph.aem()
    before = pickle.loads(pickle.dumps(basis))
    vectors, eigenvalues = basis.vectors, basis.eigenvalues
    vectors.iloc[0, 0] = eigenvalues.iloc[0] = 99.0
    pd.testing.assert_frame_equal(basis.vectors, before.vectors)
    pd.testing.assert_series_equal(basis.eigenvalues, before.eigenvalues)


def test_the_repr_counts_the_sides(graph):
    basis = graph.aem()
    assert f"39 AEM at 40 sites: {len(basis.positive())} positive, {len(basis.negative())} negative" in repr(basis)
    assert "AEM1" in basis._repr_html_()


def test_projection_scores_rows_of_e_on_the_right_singular_vectors(graph):
    sampled = list(range(0, 40, 2))
    basis = graph.subset(sampled).aem("sqrt_length")
    matrix = graph.site_edge_matrix("sqrt_length")
    matrix -= matrix.loc[sampled].mean()
    expected = (
        matrix.to_numpy() @ np.linalg.pinv(matrix.loc[sampled].to_numpy(), rcond=1e-10) @ basis.vectors.to_numpy()
    )
    np.testing.assert_allclose(basis.project(graph), expected, atol=1e-10)


def test_projection_on_another_process_is_refused(graph):
    with pytest.raises(fg.InputError, match="direction differ"):
        graph.aem("sqrt_length").project(graph.reverse())
    with pytest.raises(fg.InputError, match="Only the AEM"):
        graph.mem().project(graph)
