"""The papers' conclusions, on few enough simulations to run with the other tests."""

import numpy as np
import pytest

import flowgraph as fg
from validation import bauman2018, blanchet2007, blanchet2008, dray2006, griffith2006
from validation.simulation import Run

RUN = Run()


def is_near_5_percent(size):
    """With 100 simulations an honest test rejects 1 to 13 times, but for one run in 150."""
    return size.first.count == 100 and 0 < size.first.value <= 0.13


@pytest.mark.parametrize("row", [row for row in dray2006.TABLE_1 if row[0] in ("gabriel", "relative", "mst", "PCNM")])
def test_dray_table_1(row):
    assert dray2006.matches(row)
    assert dray2006.search(*row)[0] == dray2006.at_published(row)


def test_dray_best_model():
    model = dray2006.at_published(dray2006.BEST)
    assert (round(model.aicc, 2), model.n_vectors, round(model.threshold, 2)) == (-102.70, 7, 2.67)


def test_dray_variogram_is_significant_where_the_paper_says():
    alike, last = dray2006.significant_reach(dray2006.variogram())
    assert alike["from_distance"] < 2.01 < alike["to_distance"]
    assert last["from_distance"] < 4 < last["to_distance"]


def test_dray_mem_explain_more_than_pcnm():
    r2 = dray2006.explained()
    np.testing.assert_allclose([r2["PCNM"][6:8], r2["MEM"][6:8]], [[0.314, 0.342], [0.362, 0.384]], atol=0.001)


def test_griffith_partitions():
    topology, distance = map(griffith2006.basis, griffith2006.KINDS)
    assert (len(topology), len(distance)) == (28, 22)
    parts = griffith2006.fractions(environment=fg.datasets.mites().environment, distance=distance)
    assert parts[griffith2006.FIGURE_4.index].round(3).tolist() == griffith2006.FIGURE_4.tolist()
    both = griffith2006.fractions(topology=topology, distance=distance)
    assert both["topology&distance"] > max(both["topology"], both["distance"]) > 0.05


def test_griffith_filters_remove_the_autocorrelation_that_the_paper_finds():
    ours, paper = griffith2006.filters("distance"), griffith2006.TABLE_1["distance"]
    np.testing.assert_allclose(ours["I"], paper["I"], atol=0.004)
    assert ours["filtered"].notna()[paper["p"] < 0.03].all()
    assert ours["filtered"].isna()[paper["p"] > 0.1].all()
    assert (ours["p_filtered"].dropna() > 0.05).all()


@pytest.mark.parametrize("name", blanchet2007.NOISE)
def test_classic_selection_finds_structure_in_noise_and_two_steps_do_not(name):
    error, adj_r2 = blanchet2007.classic_on_noise(RUN, name, 100)
    assert error.lower > 0.8
    assert adj_r2.value == pytest.approx(blanchet2007.NOISE[name][1], rel=0.2)
    assert is_near_5_percent(blanchet2007.two_steps_on_noise(RUN, name, "exponential cubed", 100))


def test_the_ceiling_finds_the_true_vectors_more_often_and_maxt_more_often_still():
    exact = blanchet2007.exact_selections(RUN, 0.25, "PCNM", 100)
    assert exact["classic"].value < exact["forward"].value < 0.3
    assert exact["maxt"].lower > 0.85


def test_bryce_canyon():
    basis, forward, classic, longer = blanchet2007.bryce()
    assert (len(basis), len(forward.selected), round(forward.ceiling, 3)) == (83, 14, 0.264)
    assert classic.adj_r2 > forward.ceiling and len(classic.selected) >= 20
    assert round(longer["adj_r2"].iloc[23], 3) == 0.315


@pytest.mark.parametrize(("design", "distribution"), [("regular", "normal"), ("irregular", "exponential cubed")])
def test_aem_find_nothing_in_noise(design, distribution):
    assert is_near_5_percent(blanchet2008.type_i_error(RUN, design, distribution, 100))


@pytest.mark.parametrize("case", [("S4", "SD 1"), ("S6", "multivariate")])
def test_the_leading_aem_explain_more_of_a_gradient_than_mem(case):
    result = blanchet2008.contest(case, count=60, n_tested=5)
    assert result.advantage.lower > 0
    assert result.aem.power.value == 1


def test_models_built_on_edges_explain_the_most_of_the_doubs_fish():
    models = blanchet2008.seven_methods("classic", permutations=99)
    ranked = sorted(models, key=lambda name: -models[name].adj_r2)
    assert set(ranked[:3]) == {"RDA, edges", "RDA, MEM", "RDA, AEM"}
    assert models["RDA, AEM"].adj_r2 > models["RDA, MEM"].adj_r2


def test_mastigouche(outside):
    matrix, lakes = (fg.read_table(outside / "mastigouche" / name) for name in ("site_edge.csv", "sites.csv"))
    assert (len(fg.aem(matrix)), len(fg.pcnm(lakes))) == (41, 24)


@pytest.mark.parametrize("method", ["forward", "mir", "maxt"])
def test_tested_selections_find_nothing_in_noise(method):
    assert is_near_5_percent(bauman2018.type_i_error(RUN, "random", method, 100))


def test_aicc_always_finds_structure_in_noise():
    assert bauman2018.type_i_error(RUN, "regular", "aicc", 30).first.value == 1


def test_power_and_bias_by_scale():
    broad, fine, diffuse = (bauman2018.performance(RUN, "random", each, 12) for each in ("broad", "fine", "diffuse"))
    assert all(method.power.value == 1 for method in broad.values())
    assert (
        broad["aicc"].bias.lower > 0.2 > 0.1 > max(abs(broad[name].bias.value) for name in ("forward", "mir", "maxt"))
    )
    assert broad["forward"].cut_short > 0.2 and broad["maxt"].cut_short == 0
    assert fine["mir"].power.upper < fine["forward"].power.lower
    assert diffuse["maxt"].power.upper < diffuse["forward"].power.lower
