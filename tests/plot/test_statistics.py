from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose, assert_array_equal

from flowgraph.plot.canvas import BLUE, PALE
from flowgraph.plot.curves import draw_correlogram, draw_validation, draw_variogram
from flowgraph.plot.partition import draw_partition
from flowgraph.plot.selection import draw_comparison, draw_scalogram, draw_selection, draw_spectrum
from flowgraph.plot.triplot import draw_triplot
from tests.plot.drawing import AWKWARD, bare_axes, legend_words, offsets, overlapping, part, parts, shown_words


def scores(count, prefix, seed, n_axes=2):
    values = np.random.default_rng(seed).normal(size=(count, n_axes))
    return pd.DataFrame(values, [f"{prefix} {row}" for row in range(count)], ["RDA1", "RDA2"][:n_axes])


def fractions_of(names):
    keys = ["&".join(group) for size in range(len(names)) for group in combinations(names, size + 1)]
    shares = pd.Series(np.arange(len(keys)) / 1000 - 0.001, keys)
    return pd.concat([shares, pd.Series({"residual": 1 - shares.sum()})])


def test_the_spectrum_splits_at_the_expectation():
    ax = draw_spectrum(pd.Series([9.0, 4, 1]), pd.Series([0.8, -0.5, -0.1]), -0.25, ax=bare_axes())
    assert_array_equal(offsets(ax, "positive"), [(1, 0.8), (3, -0.1)])
    assert_array_equal(offsets(ax, "negative"), [(2, -0.5)])
    assert set(part(ax, "expected").get_ydata()) == {-0.25}
    assert_array_equal(ax.figure.axes[1].patches[0].get_data().values, [9, 4, 1])


def test_the_selection_path_climbs_under_its_ceiling():
    ax = draw_selection(pd.Series({"AEM3": 0.2, AWKWARD: 0.3}), 0.35, ax=bare_axes((7, 7)))
    assert_array_equal(part(ax, "path").get_ydata(), [0.2, 0.3])
    assert_allclose([(bar.get_y(), bar.get_height()) for bar in parts(ax, "gains")], [(0, 0.2), (0.2, 0.1)])
    assert set(part(ax, "ceiling").get_ydata()) == {0.35} and ax.get_ylim()[1] > 0.35
    assert {"AEM3", AWKWARD} <= set(shown_words(ax))


@pytest.mark.parametrize("ceiling", [-0.02, 0.6, None])
def test_an_empty_selection_says_why(ceiling):
    ax = draw_selection(pd.Series([], dtype=float), ceiling, note="p = 0.4", ax=bare_axes())
    assert {"Nothing was selected", "p = 0.4"} <= set(shown_words(ax))
    assert ax.get_ylim()[0] <= (ceiling or 0) < ax.get_ylim()[1]


def test_a_comparison_is_ranked():
    names = ["weak", "none", AWKWARD, "good"]
    p = pd.Series([0.3, np.nan, 0.01, 0.02], names)
    ax = draw_comparison(pd.Series([0.1, np.nan, 0.5, 0.4], names), p, best=AWKWARD, ax=bare_axes())
    assert [word for word in shown_words(ax) if word in names] == [AWKWARD, "good", "weak", "none"]
    found = [offsets(ax, kind)[0] for kind in ("best", "p ≤ 0.05", "not significant", "no score")]
    assert_array_equal(found, [(0.5, 0), (0.4, 1), (0.1, 2), (0, 3)])


def test_a_scalogram_colours_the_significant_scales_and_thins_their_names():
    r2 = pd.Series(np.linspace(0.1, 0, 200)).rename(lambda scale: f"MEM{scale}")
    ax = draw_scalogram(r2, pd.Series([0.05, *[0.5] * 199]), ax=bare_axes())
    assert_allclose([bar.get_height() for bar in ax.patches], r2)
    assert [to_hex(bar.get_facecolor()).upper() for bar in ax.patches[:2]] == [BLUE, PALE]
    assert not overlapping(ax, ax.get_xticklabels)


def test_a_variogram_has_a_curve_for_each_kind_of_pair():
    near = pd.DataFrame({"distance": [1, 2], "semivariance": [0.2, 0.6], "lower": 0.5, "upper": 0.9, "pairs": [5, 50]})
    far = pd.DataFrame({"distance": [3.0], "semivariance": [1.0]})
    ax = draw_variogram({"flow-connected": near, "flow-unconnected": far, "empty": far[:0]}, ax=bare_axes())
    assert [curve.get_xydata().tolist() for curve in parts(ax, "curve")] == [[[1, 0.2], [2, 0.6]], [[3, 1]], []]
    assert part(ax, "envelope").get_paths()[0].get_extents().extents.tolist() == [1, 0.5, 2, 0.9]
    assert legend_words(ax)[:2] == ["flow-connected", "flow-unconnected"]


def test_a_correlogram_fills_the_significant_classes():
    table = pd.DataFrame({"distance": [1, 2], "I": [0.5, -0.1], "p": [0.01, 0.4]})
    ax = draw_correlogram(table, expected=-0.02, ax=bare_axes())
    assert [to_hex(face).upper() for face in ax.collections[0].get_facecolors()] == [BLUE, "#FFFFFF"]
    assert set(part(ax, "expected").get_ydata()) == {-0.02}


def test_validation_matches_sites_and_marks_the_misses():
    predictions = pd.DataFrame({"mean": [1.0, 2], "lower": [0.5, 1.5], "upper": [1.5, 2.5]}, ["a", "b"])
    ax = draw_validation(pd.Series({"b": 4, "c": np.nan, "a": 1}, name=AWKWARD), predictions, ax=bare_axes())
    assert_array_equal(offsets(ax, "inside"), [(1, 1)])
    assert_array_equal(offsets(ax, "outside"), [(2, 4)])
    assert {"RMSE 1.41, coverage 50%", f"Observed {AWKWARD}"} <= set(shown_words(ax))


@pytest.mark.parametrize("n_axes", [1, 2])
def test_triplot_labels_never_collide_even_after_resizing(n_axes):
    species = scores(120, "species", 2, n_axes)
    tables = scores(50, "site", 1, n_axes), species, scores(5, "x", 3, n_axes), scores(4, "level", 4, n_axes)
    ax = draw_triplot(*tables, ax=bare_axes())
    assert_array_equal(offsets(ax, "species")[:, :n_axes], species)
    counts = []
    for size in ((9, 7), (4.5, 3)):
        ax.figure.set_size_inches(size)
        assert not overlapping(ax, lambda: ax.texts)
        counts.append({text.get_text() for text in ax.texts if text.get_visible()})
    assert {*tables[2].index, (species**2).sum(axis=1).idxmax()} <= counts[0]
    assert len(counts[1]) < len(counts[0])


def test_triplot_arrows_are_stretched_by_the_stated_factor():
    arrows = pd.DataFrame([(0.3, 0.4), (-0.1, 0)], [AWKWARD, "depth"])
    ax = draw_triplot(10 * scores(40, "site", 1), arrows=arrows, explained=[0.5, 0.25], ax=bare_axes())
    factor = float(legend_words(ax)[1].removeprefix("predictor (×").removesuffix(")"))
    assert_allclose(np.c_[part(ax, "predictors").U, part(ax, "predictors").V], factor * arrows)
    assert ax.get_aspect() == 1
    assert {AWKWARD, "RDA1 (50.0%)", "RDA2 (25.0%)"} <= set(shown_words(ax))


@pytest.mark.parametrize("n_tables", [2, 3, 4])
def test_each_fraction_lies_in_the_shapes_of_its_own_tables(n_tables):
    names = [AWKWARD, "b", "c", "d"][:n_tables]
    fractions = fractions_of(names)
    ax = draw_partition(fractions[::-1], names, ax=bare_axes())
    assert not overlapping(ax, lambda: ax.texts)
    for key, share in fractions.drop("residual").items():
        text = part(ax, key)
        point = ax.transData.transform(text.get_position())
        around = [name for name, shape in zip(names, ax.patches, strict=True) if shape.contains_point(point, 0)]
        assert around == key.split("&")
        assert float(text.get_text().replace("−", "-").rstrip("%")) == pytest.approx(100 * share)
    total = fractions[[AWKWARD in key for key in fractions.index]].sum()
    assert f"{AWKWARD}, {total:.1%} in all" in shown_words(ax)


def test_five_tables_are_drawn_as_bars():
    fractions = fractions_of([*"abcde"])
    assert_allclose(
        [bar.get_width() for bar in draw_partition(fractions, [*"abcde"], ax=bare_axes()).patches], fractions
    )


@pytest.mark.parametrize("n_tables", [2, 3, 4])
def test_each_name_stands_nearest_to_its_own_shape_and_covers_nothing(n_tables):
    names = ["habitat $a$", "downstream dam", "upstream reach", "symmetric part"][:n_tables]
    ax = draw_partition(fractions_of(names), names, ax=bare_axes())
    assert not overlapping(ax, lambda: ax.texts)
    assert set(names) <= set(shown_words(ax))
    outlines = [shapely.Polygon(shape.get_verts()) for shape in ax.patches]
    for position, text in enumerate(parts(ax, "name")):
        gaps = shapely.distance(shapely.box(*text.get_window_extent().extents), outlines)
        assert gaps.argmin() == position and gaps.min() > 0


def test_a_fraction_that_rounds_to_zero_has_no_sign():
    fractions = pd.Series({"a": -0.0004, "b": 0.3, "a&b": 0.2, "residual": 0.5004})
    ax = draw_partition(fractions, ["a", "b"], ax=bare_axes())
    assert (part(ax, "a").get_text(), ax.get_xlabel()) == ("0.0%", "")
    assert "negative" in draw_partition(fractions - [0.01, 0, 0, -0.01], ["a", "b"], ax=bare_axes()).get_xlabel()


def test_of_many_arrows_only_the_longest_are_named():
    arrows = scores(30, "AEM", 3)
    ax = draw_triplot(scores(50, "site", 1), arrows=arrows, ax=bare_axes())
    longest = set((arrows**2).sum(axis=1).nlargest(10).index)
    assert {text.get_text() for text in ax.texts} == longest
    assert set(arrows.index[part(ax, "predictors").get_facecolors()[:, 3] == 1]) == longest


def test_groups_keep_their_colours_to_themselves_in_a_triplot():
    sites = scores(40, "site", 1)
    groups = pd.Series([*"abcd"] * 10, sites.index)
    ax = draw_triplot(sites, scores(5, "fish", 2), scores(3, "x", 3), scores(2, "f", 4), groups=groups, ax=bare_axes())
    of_groups = {to_hex(dots.get_facecolors()[0]) for dots in parts(ax, "values")}
    others = {to_hex(part(ax, gid).get_facecolors()[0]) for gid in ("species", "predictors", "levels")}
    assert len(of_groups) == 4 and not of_groups & others
