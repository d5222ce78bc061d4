"""Each result hands its own numbers to its picture."""

import geopandas as gpd
import numpy as np
import pytest
from numpy.testing import assert_allclose
from shapely import LineString

import flowgraph as fg
from tests.plot.drawing import bare_axes, part, shown_words

DOUBS, MITES = fg.datasets.doubs(), fg.datasets.mites()
RIVER = fg.FlowGraph.from_streams(DOUBS.streams, DOUBS.sites)
SPECIES, MEM = fg.hellinger(MITES.species), fg.dbmem(MITES.sites)


def drawn(result, *arguments, **options):
    ax = bare_axes()
    assert result.plot(*arguments, ax=ax, **options) is ax
    ax.figure.draw_without_rendering()
    return ax


def texts(ax):
    return " ".join(shown_words(ax)).replace("−", "-")


def points(ax):
    return np.vstack([collection.get_offsets() for collection in ax.collections])


def holds(ax, expected):
    return all(np.isclose(points(ax), point).all(axis=1).any() for point in np.asarray(expected))


@pytest.mark.parametrize("scaling", [1, 2])
def test_the_triplot_has_the_fitted_sites_and_the_predictors(scaling):
    model = fg.rda(SPECIES, MITES.environment)
    ax = drawn(model, scaling=scaling, groups=model.groups(3, seed=1).iloc[::-1])
    assert holds(ax, model.scores("fitted_sites", scaling).iloc[:, :2])
    assert "WatrCont" in texts(ax)


def test_a_selection_is_drawn_under_its_ceiling():
    selection = fg.select(SPECIES, MEM, seed=1)
    ax = drawn(selection)
    assert_allclose(part(ax, "path").get_ydata(), selection.steps["adj_r2"])
    assert part(ax, "ceiling").get_ydata()[0] == selection.global_test.loc["positive", "adj_r2"]


def test_an_empty_selection_says_why():
    selection = fg.select(np.random.default_rng(1).normal(size=70), MEM, seed=1)
    assert "global test is not significant" in texts(drawn(selection))
    with pytest.raises(fg.InputError, match="no axis"):
        selection.model.plot()


def test_partitions_show_their_own_fractions():
    plain = fg.partition(SPECIES, {"env": MITES.environment, "space": MEM.positive()})
    for parts in (plain, plain.corrected("env", MEM, permutations=99, seed=1)):
        shown = texts(drawn(parts))
        assert all(f"{fraction:.1%}" in shown for fraction in parts.fractions)


def test_a_comparison_marks_the_best():
    comparison = fg.compare(SPECIES, {"mem": MEM, "trend": MITES.sites[["x", "y"]]}, seed=1)
    assert part(drawn(comparison), "best").get_offsets()[0, 0] == comparison.table["adj_r2"].max()


def test_a_scalogram_has_a_bar_for_each_band():
    scales = fg.scalogram(SPECIES, MEM, bands=5, seed=1)
    assert_allclose([bar.get_height() for bar in drawn(scales).containers[0]], scales.table["r2"])


def test_a_mixed_model_draws_the_chosen_response():
    observed = DOUBS.fish.iloc[::2, :2]
    model, name = fg.mixed_model(observed, {"downstream": RIVER}), observed.columns[1]
    assert_allclose(part(drawn(model, response=name), "observed").get_array(), observed[name])
    assert f"Standard error of {name}" in texts(drawn(model, "se", response=name))
    pairs = np.column_stack([model.cross_validate().loc[name, "mean"], observed[name]])
    assert holds(drawn(model, "validation", response=name), pairs)
    with pytest.raises(fg.InputError, match="response"):
        model.plot(response="shark")


def test_a_diagnosis_marks_its_problems():
    lines = [[(0, 900), (0, 0)], [(-500, 900), (-3, 500)], [(500, 900), (0, 900)]]
    diagnosis = fg.check_streams(gpd.GeoDataFrame(geometry=[LineString(line) for line in lines], crs=2154))
    assert len(diagnosis.problems)
    assert holds(drawn(diagnosis), diagnosis.problems.get_coordinates())


def test_distance_classes_are_drawn_at_their_distances():
    variogram = fg.variogram(DOUBS.fish, RIVER, seed=1)
    assert holds(drawn(variogram), variogram.table[["distance", "semivariance"]])
    correlogram = fg.correlogram(DOUBS.environment["Alt"], RIVER, seed=1)
    assert holds(drawn(correlogram), correlogram.table[["distance", "I"]])


def test_the_interactive_map_names_the_sites():
    page = RIVER.explore(DOUBS.environment["Alt"]).get_root().render()
    assert all(f'"{site}"' in page for site in RIVER.sites.index)
