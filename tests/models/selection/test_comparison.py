import pandas as pd
import pytest
from numpy.testing import assert_allclose

import flowgraph as fg
from tests.models import cases
from tests.models.cases import mites, noise, waves
from tests.support import REFERENCE


def test_table_1_of_dray_et_al_2006():
    sites, links = mites().sites, pd.read_csv(REFERENCE / "mite_links.csv")
    graphs = {
        name: fg.SpatialWeights.from_links(pairs[["a", "b"]], sites.index, coords=sites)
        for name, pairs in links.groupby("graph")
    }
    within = fg.SpatialWeights.from_points(sites, "distance", threshold=2.67)
    published = {
        "gab bin": (graphs["gabriel"], -96.09, 9),
        "gab f2": (graphs["gabriel"].decay("concave_down", 3), -98.55, 8),
        "rel bin": (graphs["relative"], -99.22, 8),
        "mst bin": (graphs["mst"], -98.92, 6),
        "mst f3": (graphs["mst"].decay("concave_up", 1), -95.43, 7),
        "dnn f2": (within.decay("concave_down", 3), -102.70, 7),
        "pcnm": (fg.pcnm(sites), -97.85, 8),
    }
    sets = {name: row[0] for name, row in published.items()}
    with pytest.warns(fg.FlowGraphWarning, match="structure in pure noise") as caught:
        comparison = fg.compare(cases.detrended_mites(), sets, method="aicc", autocorrelation="all")
    assert len(caught) == 1
    assert_allclose(comparison.table["aicc"], [row[1] for row in published.values()], atol=0.01)
    assert comparison.table["n_selected"].tolist() == [row[2] for row in published.values()]
    assert comparison.best == "dnn f2"


def test_each_row_is_a_selection_that_pays_for_the_others():
    y, sets = cases.detrended_mites(), {"space": cases.mite_dbmem(), "habitat": mites().environment}
    sets["noise"] = noise(0, 70, 4).set_axis(y.index)
    comparison = fg.compare(y, sets, seed=1)
    alone = {name: fg.select(y, candidates, seed=1) for name, candidates in sets.items()}
    assert_allclose(comparison.table["p"], [1 - (1 - selection.p) ** 3 for selection in alone.values()])
    assert_allclose(comparison.table["adj_r2"], [selection.adj_r2 for selection in alone.values()])
    assert comparison.best == max(alone, key=lambda name: alone[name].adj_r2)
    assert f"best: {comparison.best}" in repr(comparison)


def test_methods_make_rows_too():
    comparison = fg.compare(cases.detrended_mites(), {"mem": cases.mite_dbmem()}, method=["forward", "maxt"], seed=1)
    assert comparison.table.index.tolist() == [("mem", "forward"), ("mem", "maxt")]
    assert comparison.selections[comparison.best].method == "forward"


def test_nothing_is_best_in_noise():
    assert fg.compare(noise(0, 30, 2), {"few": waves(30, 3), "many": waves(30, 9)}, seed=1).best is None


def test_many_sets_get_enough_permutations_to_be_significant():
    x = waves(20, 3)
    y, sets = x["w1"] + 0.02 * noise(0, 20, 1)["x0"], dict.fromkeys(range(60), x)
    with pytest.raises(fg.InputError, match="corrected for 60 tests"):
        fg.compare(y, sets, permutations=999)
    assert fg.compare(y, sets, seed=1).best == 0


def test_a_faulty_set_is_named():
    with pytest.raises(fg.InputError, match="'short'"):
        fg.compare(noise(0, 30, 2), {"whole": waves(30, 3), "short": waves(29, 3)})
