import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import flowgraph as fg
from flowgraph.models.inference import signal
from tests.processes.oracle import random_graph
from tests.support import ROOT


@pytest.mark.parametrize("few", [0, 300])
def test_the_carnivores_give_the_numbers_of_phytools(few, monkeypatch):
    monkeypatch.setattr(signal, "FEW", few)
    data, reference = fg.datasets.carnivores(), json.loads((ROOT / "tests/reference/phylolm.json").read_text())
    table = fg.phylogenetic_signal(np.log(data.traits), fg.FlowGraph.from_tree(data.tree), seed=0)
    for trait, found in table.iterrows():
        theirs = reference["traits"][f"log_{trait}"]
        assert_allclose(found[["K", "log_likelihood"]], [theirs["K"], theirs["lambda"]["loglik"]], rtol=1e-6)
        # phytools stops its search at 1e-4.
        assert_allclose(found[["lambda", "p_lambda"]], [theirs["lambda"]["lambda"], theirs["lambda"]["p"]], rtol=1e-3)
    assert table.loc["size", "lambda"] == pytest.approx(reference["regressions"]["size"]["lambda"]["ml"]["parameter"])
    assert table.loc["size", "p_K"] == 0.001


def test_uneven_tips_and_several_records_follow_the_definitions():
    graph, rng = random_graph(0, 90).reverse(), np.random.default_rng(0)
    tree = graph.subset(graph.outlets)
    c, n = tree.covariance("sqrt_length").to_numpy(), len(tree.sites)
    y = pd.Series(np.linalg.cholesky(c + 0.2 * np.diag(np.diag(c))) @ rng.normal(size=n), tree.sites.index)

    def fitted(share):
        inverse = np.linalg.inv(share * c + (1 - share) * np.diag(np.diag(c)))
        residuals = y.to_numpy() - inverse.sum(0) @ y / inverse.sum()
        squares = residuals @ inverse @ residuals
        k = residuals @ residuals / squares * (n - 1) / (np.trace(c) - n / inverse.sum())
        return (np.linalg.slogdet(inverse)[1] - n * np.log(2 * np.pi * squares / n) - n) / 2, k

    table = fg.phylogenetic_signal(y, tree, seed=1)
    found = table.iloc[0]
    assert_allclose(found[["log_likelihood", "K"]], [fitted(found["lambda"])[0], fitted(1)[1]], rtol=1e-7)
    assert found["log_likelihood"] >= max(fitted(share)[0] for share in np.linspace(0, 1, 101))
    records = pd.concat([y + 1, y - 1]).sample(frac=1, random_state=0)
    assert_frame_equal(fg.phylogenetic_signal(records, tree, sites=records.index, seed=1), table)


def test_species_no_distance_apart_have_no_k():
    tree = fg.FlowGraph.from_tree("(((a:0,b:0):1,c:1):1,(d:1,e:1):1);")
    with pytest.warns(fg.FlowGraphWarning, match="no distance apart"):
        assert fg.phylogenetic_signal(pd.Series([1.0, 2, 3, 7, 9], list("abcde")), tree)["K"].isna().all()
    with pytest.raises(fg.InputError, match="too few"):
        fg.phylogenetic_signal(pd.Series(1.0, list("abcde")), tree)
