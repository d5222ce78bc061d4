"""Topology columns win over the drawing."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.streams import random_river
from tests.sources.streams.drawing import EAST, FORK, MOUTH, WEST, Y, arrows, backwards, build, ends_of, lines

PRODUCTS = {
    "NHDPlus": {"FromNode": [1.0, 2.0, 3.0], "ToNode": [3, 3, 4]},
    "NHDPlus toCOMID": {"COMID": [11, 12, 13], "toCOMID": [13, 13, 0]},
    "NHDPlus Hydroseq": {"Hydroseq": [13, 12, 11], "DnHydroseq": [11, 11, 7]},
    "HydroRIVERS": {"HYRIV_ID": [11, 12, 13], "NEXT_DOWN": [13, 13, 0]},
    "MERIT": {"COMID": [11, 12, 13], "NextDownID": [13, 13, 0]},
    "TauDEM": {"LINKNO": [1, 2, 0], "DSLINKNO": [0, 0, -1]},
    "Arc Hydro": {"HydroID": [11, 12, 13], "NextDownID": [13, 13, -1]},
    "Arc Hydro nodes": {"from_node": [1, 2, 3], "to_node": [3, 3, 4]},
    "text": {"LINKNO": ["1", "2", "3"], "DSLINKNO": [3.0, 3.0, np.nan]},
}


@pytest.mark.parametrize("product", PRODUCTS)
@pytest.mark.parametrize("case", [str, str.lower, str.upper])
def test_the_columns_of_each_product_direct_the_lines(product, case):
    columns = {case(name): values for name, values in PRODUCTS[product].items()}
    for drawn in (backwards(Y), [Y[0], *backwards(Y[1:])]):
        assert arrows(build(lines(*drawn, **columns))) == ends_of(Y)


def test_a_stated_flow_ignores_them():
    assert arrows(build(lines(*backwards(Y), **PRODUCTS["MERIT"]), flow="as_drawn")) == ends_of(backwards(Y))


def test_a_delta_with_columns_is_not_turned():
    assert arrows(build(lines(*Y, FromNode=[3, 3, 4], ToNode=[1, 2, 3]))) == ends_of(backwards(Y))


@pytest.mark.parametrize("product", ["NHDPlus", "MERIT"])
def test_they_join_lines_that_do_not_touch(product):
    graph = build(lines([WEST, (-60, 1080)], *Y[1:], **PRODUCTS[product]), warns="Bridged 1 gap.*100 map units")
    assert arrows(graph) == ends_of(Y)
    assert graph.edges["length"].sum() == pytest.approx(3000)


def test_they_part_lines_that_touch():
    graph = build(lines(*Y, LINKNO=[1, 2, 3], DSLINKNO=[3, -1, -1]), warns=r"touch at 1 place.*\(0, 1000\)")
    assert arrows(graph) == ends_of([(WEST, MOUTH), (EAST, FORK)])


def test_ids_that_point_out_of_a_clipped_subset_are_outlets():
    apart = [((5000, 900), (5000, 0)), ((9000, 900), (9000, 0))]
    river = lines(*backwards([*Y, *apart]), COMID=[1, 2, 3, 4, 5], NextDownID=[3, 3, 77, 88, 88])
    assert arrows(build(river)) == ends_of([*Y, *apart])


def test_a_reach_that_a_clip_cut_in_two_is_one_edge():
    stem = shapely.MultiLineString([[FORK, (0, 600)], [(0, 400), MOUTH]])
    graph = build(lines(*Y[:2], stem, **PRODUCTS["HydroRIVERS"]), warns="Bridged 1 gap.*200 map units")
    assert arrows(graph) == ends_of(Y)


def test_two_last_reaches_share_their_outlet():
    river = [((-600, 2500), WEST), (WEST, MOUTH), (EAST, MOUTH)]
    assert list(build(lines(*backwards(river), HYRIV_ID=[1, 2, 3], NEXT_DOWN=[2, 0, 0])).outlets) == ["mouth"]


def test_a_tributary_joins_its_next_reach_where_it_meets_it():
    river = lines(*backwards([(WEST, FORK, MOUTH), (EAST, FORK)]), HydroID=[1, 2], NextDownID=[-1, 1])
    assert arrows(build(river)) == ends_of(Y)


def test_the_flow_passes_a_link_of_no_length():
    north = ((0, 2000), FORK)
    river = lines(*backwards([*Y, north]), [FORK, FORK], LINKNO=[1, 2, 3, 4, 5], DSLINKNO=[5, 5, -1, 3, 3])
    assert arrows(build(river, warns="no length")) == ends_of([*Y, north])


def test_parallel_arms_stay_apart_however_they_are_drawn_and_cut():
    join, bend = (0, 200), (200, 600)
    arms = [(join, FORK), (FORK, bend), (bend, join)]
    river = lines(*Y[:2], *arms, (join, MOUTH), FromNode=[1, 2, 3, 3, 3, 4], ToNode=[3, 3, 4, 4, 4, 5])
    assert arrows(build(river)) == ends_of([*Y[:2], (FORK, join), (FORK, join), (join, MOUTH)])


def test_a_line_with_no_ids_joins_what_it_touches():
    added = ((900, 500), (0, 500))
    river = lines(*Y, added, FromNode=[1, 2, 3, None], ToNode=[3, 3, 4, None])
    graph = build(river, warns="say nothing of 1 line: 3 at")
    assert arrows(graph) == ends_of([*Y[:2], (FORK, (0, 500)), added, ((0, 500), MOUTH)])


@pytest.mark.parametrize("names", [("COMID", "toCOMID"), ("Hydroseq", "DnHydroseq"), ("HydroID", "NextDownID")])
@pytest.mark.parametrize("start", [FORK, (0, 500)], ids=["at a junction", "partway"])
def test_a_side_channel_is_fed_though_it_is_no_reachs_next(names, start):
    river = [*Y, (start, (700, 0))]
    columns = dict(zip(names, [[1, 2, 3, 4], [3, 3, 0, 0]], strict=True))
    graph = build(lines(*river, **columns), warns="side channel. Joined 1 line .*: 3 at")
    assert arrows(graph) == arrows(build(lines(*river), flow="as_drawn"))
    assert len(graph.sources) == 2


def test_a_headwater_that_nhdplus_marks_as_no_divergence_stays_one():
    river = lines(*Y, (FORK, (700, 0)), Hydroseq=[1, 2, 3, 4], DnHydroseq=[3, 3, 0, 0], Divergence=[0] * 4)
    assert len(build(river, warns="left apart").sources) == 3


def test_nodes_that_only_follow_a_backwards_drawing_are_doubted():
    river = lines(*backwards(Y), from_node=[3, 3, 4], to_node=[1, 2, 3])
    assert arrows(build(river, warns='1 source and 2 outlets.*flow="reversed"')) == ends_of(backwards(Y))


def test_duplicate_rows_are_dropped():
    river = lines(*backwards(Y), **PRODUCTS["TauDEM"]).iloc[[0, 1, 2, 2]]
    assert arrows(build(river, warns="1 duplicate line")) == ends_of(Y)


def test_arms_with_their_own_ids_are_a_braid_even_if_drawn_alike():
    river = lines(*Y, Y[2], COMID=[1, 2, 3, 4], FromNode=[1, 2, 3, 3], ToNode=[3, 3, 4, 4])
    assert arrows(build(river)) == ends_of([*Y, Y[2]])


def test_columns_that_were_never_filled_in_are_passed_over():
    assert arrows(
        build(lines(*Y, FromNode=[0] * 3, ToNode=[0] * 3, HydroID=[1, 2, 3], NextDownID=[None] * 3))
    ) == ends_of(Y)


@pytest.mark.parametrize("product", ["TauDEM", "Arc Hydro nodes", "NHDPlus"])
def test_ids_that_repeat_in_merged_files_are_not_trusted(product):
    other = [tuple((x + 5000, y) for x, y in shape) for shape in Y]
    river = lines(*Y, *other, **{name: ids * 2 for name, ids in PRODUCTS[product].items()})
    assert arrows(build(river, warns="were not used")) == ends_of([*Y, *other])


def test_arc_hydros_next_reach_wins_over_nodes_that_follow_the_drawing():
    river = lines(*backwards(Y), from_node=[3, 3, 4], to_node=[1, 2, 3], **PRODUCTS["Arc Hydro"])
    assert arrows(build(river)) == ends_of(Y)


@pytest.mark.parametrize(
    "marks",
    [{"FTYPE": ["StreamRiver"] * 4 + ["Coastline"]}, {"ftype": [460] * 4 + [566]}, {"FCode": [46006] * 4 + [56600]}],
)
def test_coastline_carries_no_flow(marks):
    other = ((5000, 900), (5000, 0))
    assert arrows(build(lines(*Y, other, (MOUTH, (5000, 0)), **marks), warns="1 feature as coastline")) == ends_of(
        [*Y, other]
    )


@given(st.integers(0, 10**6))
def test_columns_restore_a_river_that_was_cut_scrambled_and_shuffled(seed):
    rng = np.random.default_rng(seed)
    river, sites = random_river(30, 4, seed)
    expected = arrows(build(river, sites))
    vertices = shapely.get_coordinates(river.geometry.array).reshape(30, -1, 2)
    reach_from = {tuple(line[0]): reach for line, reach in zip(vertices, river["reach"], strict=True)}
    below = [reach_from.get(tuple(line[-1]), 0) for line in vertices]
    halves = [line[:: rng.choice([1, -1])] for line in [*vertices[:, :4], *vertices[:, 3:]]]
    cut = lines(*map(shapely.LineString, halves), crs=river.crs, HYRIV_ID=[*river["reach"]] * 2, NEXT_DOWN=below * 2)
    assert arrows(build(cut.sample(frac=1, random_state=seed), sites)) == expected
