import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist, squareform

import flowgraph as fg
from tests.spatial.layouts import mites, residuals_on, scattered
from tests.support import DATA, reference


def principal_coordinates(apart):
    centring = np.eye(len(apart)) - 1 / len(apart)
    values, vectors = np.linalg.eigh(-0.5 * centring @ apart**2 @ centring)
    positive = values > 1e-10 * values.max()
    return values[positive][::-1], vectors[:, positive][:, ::-1]


def test_the_pcnm_of_the_mites_agree_with_r():
    basis = fg.pcnm(mites("sites"))
    np.testing.assert_allclose(basis.eigenvalues, reference("mites")["pcnm_positive_eigenvalues"], rtol=1e-8)
    assert len(basis.positive()) == len(basis)


def test_the_pcnm_of_bryce_canyon_agree_with_r():
    sites, plants = (pd.read_csv(DATA / "bryce" / f"{name}.csv", index_col=0) for name in ("sites", "plants"))
    basis, expected, n = fg.pcnm(sites), reference("bryce"), len(sites)
    assert basis.weights.threshold == pytest.approx(expected["threshold"], rel=1e-8)
    assert len(basis) == expected["n_pcnm"]
    cover = residuals_on(plants, sites - sites.mean())
    shares = (((basis.vectors.T @ cover) ** 2).sum(axis=1) / (cover**2).sum().sum()).sort_values(ascending=False)
    adjusted = (1 - (1 - shares.cumsum()) * (n - 1) / (n - 2 - np.arange(len(shares)))).to_numpy()
    assert shares.index[: len(expected["order"])].tolist() == expected["order"]
    np.testing.assert_allclose(adjusted[: len(expected["adj_r2"])], expected["adj_r2"], rtol=1e-8)
    assert adjusted[-1] == pytest.approx(expected["global_adj_r2"], rel=1e-8)


def test_mastigouche_has_24_pcnm(outside):
    assert len(fg.pcnm(outside / "mastigouche" / "sites.csv")) == reference("mastigouche")["n_pcnm"]


def test_pcnm_are_the_principal_coordinates_of_truncated_distances_with_repeated_sites():
    xy = scattered(20)[[*range(20), 3, 3, 7]]
    apart = squareform(pdist(xy))
    values, vectors = principal_coordinates(np.where(apart > 0.45, 1.8, apart))
    for basis in (fg.pcnm(xy, threshold=0.45), fg.pcnm(distances=apart, threshold=0.45)):
        np.testing.assert_allclose(basis.eigenvalues, values)
        np.testing.assert_allclose(np.abs(basis.vectors), np.abs(vectors), atol=1e-9)


def test_the_pvr_of_the_carnivores_agree_with_r():
    tree = fg.FlowGraph.from_tree(DATA / "carnivores" / "tree.nwk")
    basis = tree.pvr()
    np.testing.assert_allclose(basis.eigenvalues[:5], reference("carnivores")["log_size"]["pvr_eigenvalues"], rtol=1e-8)
    np.testing.assert_allclose(basis.eigenvalues, principal_coordinates(tree.patristic_distances().to_numpy())[0])
    np.testing.assert_allclose(basis.morans_i, tree.moran(basis.vectors, permutations="parametric").I)


def test_one_straight_stream_has_one_pvr_and_two_basins_have_none():
    edges = pd.DataFrame({"source": list("abcx"), "target": list("bcdy"), "length": [1.0, 2, 4, 1]})
    assert len(fg.FlowGraph.from_edges(edges[:3]).pvr()) == 1
    with pytest.raises(fg.InputError, match="no path joins a to 2 sites: x, y"):
        fg.FlowGraph.from_edges(edges).pvr()
