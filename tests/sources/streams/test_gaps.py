"""Which lines meet."""

import warnings
from itertools import pairwise

import numpy as np
import pytest

import flowgraph as fg
from tests.sources.streams.drawing import EAST, FORK, MOUTH, WEST, Y, arrows, build, ends_of, in_utm, lines, points

STEM = [(0, 2000), MOUTH]
T = [((0, 2000), FORK), ((900, 1000), FORK), (FORK, MOUTH)]


def test_a_small_gap_is_closed_and_counted_in_the_length():
    graph = build(lines([WEST, (-0.03, 1000.04)], *Y[1:]), warns=r"Closed 1 gap.*0.05 map units at \(-0.03, 1000.04\)")
    assert arrows(graph) == ends_of(Y)
    assert graph.edges["length"].sum() == pytest.approx(3000)


def test_three_ends_that_all_miss_each_other_make_one_junction():
    graph = build(lines([WEST, (-0.1, 1000.3)], [EAST, (0.1, 1000.3)], Y[2]), warns="Closed 2 gaps")
    assert (len(graph.edges), len(graph.sources), len(graph.outlets)) == (3, 2, 1)


@pytest.mark.parametrize("start", [999.7, 1000.3], ids=["short", "overlapping"])
def test_lines_that_follow_on_become_one_edge(start):
    graph = build(lines([(0, 2000), FORK], [(0, start), MOUTH]), warns="Closed 1 gap")
    assert arrows(graph) == [tuple(STEM)]


@pytest.mark.parametrize("scale", [1e-4, 1e4])
def test_the_default_tolerance_scales_with_the_map(scale):
    river = lines([WEST, (0, 1000.2)], *Y[1:])
    assert len(build(river.scale(scale, scale, origin=MOUTH), warns="Closed 1 gap").outlets) == 1


def test_a_near_miss_is_reported_and_a_larger_tolerance_closes_it():
    river, site = in_utm(lines(STEM, [(900, 1000), (12, 1000)])), in_utm(points(a=MOUTH))
    assert len(build(river, site, warns=r"Left 1 gap open.*12 m at \(500012, 5201000\)").outlets) == 2
    assert len(build(river, site, tolerance=15, warns="Closed 1 gap").outlets) == 1


def test_a_coarse_map_has_wide_near_misses():
    river = in_utm(lines([(0, 6000), MOUTH], [(4000, 3000), (90, 3000)]))
    build(river, in_utm(points(a=MOUTH)), warns="Left 1 gap open.*90 m at")


@pytest.mark.parametrize("above", [0.3, 3])
def test_a_tributary_may_join_just_above_a_confluence(above):
    join = (0, 1000 + above)
    graph = build(lines(*T, [(-900, 1500), join]))
    assert arrows(graph) == ends_of([((0, 2000), join), ((-900, 1500), join), (join, FORK), *T[1:]])


def test_a_tributary_that_just_misses_a_confluence_joins_it():
    graph = build(lines(*T, [(-900, 1500), (-0.1, 1000.2)]), warns="Closed 1 gap")
    assert arrows(graph) == ends_of([*T, ((-900, 1500), FORK)])


def test_two_ends_that_face_each_other_are_one_near_miss():
    build(lines([(0, 2000), (0, 1004)], Y[2]), warns="Left 1 gap open")


def test_a_tolerance_of_zero_closes_nothing():
    assert len(build(lines([WEST, (0, 1000.01)], *Y[1:]), tolerance=0, warns="Left 1 gap open").outlets) == 2


@pytest.mark.parametrize("stem", [STEM, [(0, 2000), FORK, MOUTH]], ids=["between vertices", "on a vertex"])
def test_a_tributary_joins_the_middle_of_a_line(stem):
    assert arrows(build(lines(stem, T[1]))) == ends_of(T)


@pytest.mark.parametrize("end", [0.2, -0.2], ids=["undershoot", "overshoot"])
def test_so_does_one_that_just_misses_it(end):
    assert arrows(build(lines(STEM, [(900, 1000), (end, 1000)]), warns="Closed 1 gap")) == ends_of(T)


def test_two_tributaries_that_meet_each_other_first_still_join_the_line():
    graph = build(lines(STEM, [(900, 1500), (0.5, 1000.05)], [(900, 500), (0.5, 999.95)]), warns="Closed 2 gaps")
    assert (len(graph.edges), len(graph.sources), len(graph.outlets)) == (4, 3, 1)


def test_a_side_channel_may_leave_and_rejoin_one_line():
    side = [(0, 1500), (300, 1000), (0, 500)]
    expected = [((0, 2000), (0, 1500)), side, side, ((0, 500), MOUTH)]
    assert arrows(build(lines(STEM, side))) == ends_of(expected)


@pytest.mark.parametrize(
    "canal",
    [[[(-900, 1000), (900, 1000)]], [[(-900, 1000), FORK, (900, 1000)]], [[(-900, 1000), FORK], [FORK, (900, 1000)]]],
    ids=["plain", "with a vertex there", "cut there"],
)
def test_lines_that_only_cross_do_not_join(canal):
    assert arrows(build(lines(STEM, *canal))) == ends_of([STEM, [(-900, 1000), (900, 1000)]])


def test_a_side_channel_may_leave_the_vertex_at_which_a_tributary_ends():
    sides = [(EAST, FORK), (FORK, (-500, 0))]
    graph = build(lines([(0, 2000), FORK, MOUTH], *sides), flow="as_drawn", warns="seem to cross at 1 place")
    assert arrows(graph) == ends_of([T[0], T[2], *sides])


def test_lines_that_cross_at_a_common_vertex_are_named_and_left_apart():
    river = [[(0, 2000), FORK, MOUTH], [(-900, 1000), FORK, (900, 1000)]]
    assert arrows(build(lines(*river), warns=r"common vertex at 1 place.*\(0, 1000\)")) == ends_of(river)


def test_reaches_shorter_than_the_tolerance_survive():
    below = (0, 999.9)
    river = [*Y[:2], (FORK, below), ((0.2, 999.9), below), (below, MOUTH)]
    assert arrows(build(lines(*river), tolerance=5)) == ends_of(river)


def test_a_short_line_at_a_source_or_a_mouth_is_no_gap():
    cuts = [2000, 1999.9, 1999.8, 1000, 0.2, 0.1, 0]
    graph = build(lines(*[[(0, top), (0, bottom)] for top, bottom in pairwise(cuts)]), tolerance=5)
    assert arrows(graph) == [tuple(STEM)]
    assert graph.edges["length"].item() == pytest.approx(2000)


def test_a_tolerance_that_joins_a_spring_to_another_stream_says_so():
    river = lines(STEM, [(20, 1000), (900, 0)])
    build(river, tolerance=25, flow="as_drawn", warns=r"Closed 1 gap.*now fork at \(20, 1000\)")


@pytest.mark.parametrize(
    "river",
    [
        [*Y, ((0, 2000), FORK), ((900, 1000), FORK)],
        [(WEST, MOUTH), (EAST, MOUTH)],
        [*Y[:2], (FORK, (0, 800)), ((0, 800), (50, 500), (0, 200)), ((0, 800), (0, 200)), ((0, 200), MOUTH)],
        [*Y, ((5000, 900), (5000, 0)), ((9000, 900), (9000, 0))],
    ],
    ids=["four inflows", "two lines meet at the outlet", "braid", "three basins"],
)
def test_clean_networks_are_taken_as_drawn(river):
    assert arrows(build(lines(*river))) == ends_of(river)


@pytest.mark.parametrize("cut", [False, True])
@pytest.mark.parametrize("corner", [FORK, (5000, 1000)], ids=["on the river", "apart"])
def test_a_closed_ring_is_a_cycle(cut, corner):
    ring = (np.array([(0, 0), (300, 0), (300, -300), (0, 0)]) + corner).tolist()
    river = lines(*Y, *([ring[:3], ring[2:]] if cut else [ring]))
    with pytest.raises(fg.InputError, match="1 directed cycle"):
        build(river)
    assert arrows(build(river, cycles="break", warns="Dropped 1 edge")) == ends_of(Y)
    assert len(build(river, cycles="keep").edges) == 4


@pytest.mark.parametrize(
    "main",
    [
        [STEM],
        [[(0, 2000), (0, 1040)], [(0, 1040), MOUTH]],
        [[(0, 2000), (0, 1040)], [(0, 1040), MOUTH], [(-900, 1900), (0, 1040)]],
        [[(0, 1040), MOUTH]],
        [[(0, 2000), (0, 960)]],
        [STEM, [(-40, 2000), (-40, -900)]],
    ],
    ids=["whole", "cut", "confluence", "source", "mouth", "a second river"],
)
def test_a_wide_tolerance_makes_the_junction_where_the_gap_is(main):
    with warnings.catch_warnings(action="ignore", category=fg.FlowGraphWarning):
        graph = fg.FlowGraph.from_streams(lines(*main, [(900, 1000), (3, 1000)]), points(a=(0, 1020)), tolerance=50)
    assert ((900, 1000), FORK) in arrows(graph)
    assert [end for _, end in arrows(graph)].count(FORK) == 2
    assert ((0, 1020), FORK) in arrows(graph)
    assert [start for start, _ in arrows(graph)].count(FORK) == 1


def test_a_wide_tolerance_still_mends_lines_that_overlap():
    graph = build(lines([(0, 2000), FORK], [(1, 1030), MOUTH]), tolerance=50, warns="Closed 1 gap")
    assert arrows(graph) == [tuple(STEM)]


@pytest.mark.parametrize(
    "columns", [{"FromNode": [1, 2, 30, 4], "ToNode": [3, 3, 4, 5]}, {"COMID": [1, 2, 3, 4], "toCOMID": [9, 9, 4, 0]}]
)
def test_a_gap_is_reported_beside_topology_columns(columns):
    river = lines(*Y[:2], [(0, 970), (0, 500)], [(0, 500), MOUTH], **columns)
    build(river, warns='Left 1 gap open.*30 map units.*flow="as_drawn"')
    assert len(build(river, flow="as_drawn", tolerance=40, warns="Closed").outlets) == 1


@pytest.mark.parametrize(
    ("rest", "size"),
    [
        ([[(0, 800), (0, -2000)]], "200"),
        ([[(0, 800), (0, 600)], [(0, 450), (0, -2000)]], "150.*200"),
        ([[(-2000, 300), (0, 300), (0, -3000)]], "700"),
    ],
    ids=["a pond", "two ponds", "a missing reach"],
)
def test_a_break_between_sites_is_reported(rest, size):
    river, top = lines(*Y[:2], *rest), {"top": (-300, 1400)}
    build(river, points(**top, low=(0, -1000)), warns=f"2 basins, some of which nearly touch.*{size}.*cuts off top")
    build(river, points(**top, other=(300, 1400)))


@pytest.mark.parametrize("way", [1, -1], ids=["towards the river", "away from it"])
def test_a_site_alone_on_a_stray_line_is_named(way):
    river = in_utm(lines(*Y, [(140, 650), (70, 600)][::way]))
    build(river, in_utm(points(top=WEST, lone=(105, 625))), warns="nearly touch.*cuts off lone")


def test_so_is_one_on_a_canal_that_only_passes_the_river():
    river = in_utm(lines(*Y, [(-4000, 500), (4000, 500)]))
    build(river, in_utm(points(top=WEST, lone=(60, 500))), warns="nearly touch.*60 m.*cuts off lone")
    build(river, in_utm(points(top=WEST, lone=(2000, 500))))


@pytest.mark.parametrize(
    "other", [[(2500, 1500), (300, 0)], [(900, 1900), (3000, 4000)]], ids=["at their mouths", "at their sources"]
)
def test_separate_rivers_may_be_neighbours(other):
    build(lines(*Y, other), points(a=FORK, b=other[0]))


CANAL = [(-900, 1000), FORK, (900, 1000)]
CROSSING = [T[0], T[2], CANAL[:2], CANAL[1:]]


@pytest.mark.parametrize("canal", [[CANAL], CROSSING[2:]], ids=["uncut", "cut"])
@pytest.mark.parametrize(
    ("column", "value", "other"), [("tunnel", "culvert", None), ("bridge", "T", "F"), ("layer", -1, np.nan)]
)
def test_channels_at_different_levels_stay_apart(canal, column, value, other):
    river = lines(T[0], T[2], *canal, **{column: [other, value, *[other] * len(canal)]})
    for rows in (river, river[::-1]):
        assert arrows(build(rows, warns=r"marked as a culvert.*\(0, 1000\)")) == ends_of([STEM, CANAL])


def test_channels_of_two_kinds_that_cross_are_joined_and_named():
    river = lines(*CROSSING, waterway=["stream", "stream", "canal", "canal"])
    assert arrows(build(river, flow="as_drawn", warns="seem to cross at 1 place")) == ends_of(CROSSING)


@pytest.mark.parametrize("columns", [{}, {"layer": list("aabb")}, {"tunnel": ["no", None, "", None]}])
def test_four_plain_lines_meet_as_in_a_braid(columns):
    assert arrows(build(lines(*CROSSING, **columns), flow="as_drawn")) == ends_of(CROSSING)
