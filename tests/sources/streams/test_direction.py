"""Which way the lines flow, by their geometry and by given outlets."""

import itertools

import networkx as nx
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import flowgraph as fg
from benchmarks.streams import random_river
from tests.sources.streams.drawing import (
    EAST,
    FORK,
    MOUTH,
    WEST,
    Y,
    arrows,
    backwards,
    build,
    ends_of,
    in_utm,
    lines,
    points,
)

LOWER = (0, 500)
TREE = [*Y[:2], (FORK, LOWER), ((800, 600), LOWER), (LOWER, (0, 250)), ((-800, 300), (0, 250)), ((0, 250), MOUTH)]
ARM = (200, 600)
BRAID = [*Y[:2], (FORK, (0, 200)), (FORK, ARM), (ARM, (0, 200)), ((900, 700), ARM), ((0, 200), MOUTH)]
DELTA = backwards(Y)


def flipped(shapes, which):
    return lines(*(shape[::-1] if position in which else shape for position, shape in enumerate(shapes)))


def test_a_network_drawn_against_the_flow_is_turned_round():
    assert arrows(build(lines(*backwards(TREE)), warns='turned round. A delta needs flow="as_drawn"')) == ends_of(TREE)


def test_the_user_may_say_which_way_it_is_drawn():
    assert arrows(build(lines(*DELTA), flow="as_drawn")) == ends_of(DELTA)
    assert arrows(build(lines(*DELTA), flow="reversed")) == ends_of(Y)


@pytest.mark.parametrize("line", [0, 2, 3, 4])
def test_a_backwards_line_is_named_and_left_alone(line):
    river = flipped(TREE, [line])
    graph = build(river, warns=rf"1 line may be drawn backwards: {line} at \(")
    assert arrows(graph) == arrows(build(river, flow="as_drawn"))


def test_a_backwards_last_line_is_noticed_though_one_outlet_remains():
    build(flipped(TREE, [6]), warns=r"three or more end, at 1 outlet: \(0, 250\)")


def test_one_backwards_basin_among_others_is_named():
    other = [[(x + 5000, y) for x, y in shape] for shape in DELTA]
    build(lines(*TREE, *other), warns="may be drawn backwards")


@pytest.mark.parametrize("which", [[0], [2], [6], [0, 3, 4], range(7)])
def test_an_outlet_turns_exactly_the_backwards_lines(which):
    assert arrows(build(flipped(TREE, which), outlet=MOUTH, warns=f"Turned {len(which)} line")) == ends_of(TREE)


@pytest.mark.parametrize("which", [[2], [4], [5], [6], range(7)])
def test_so_it_does_in_a_braid(which):
    assert arrows(build(flipped(BRAID, which), outlet=MOUTH, warns=f"Turned {len(which)} line")) == ends_of(BRAID)


def test_an_outlet_turns_nothing_that_drains():
    assert arrows(build(lines(*BRAID), outlet=MOUTH)) == ends_of(BRAID)
    assert arrows(build(lines(*DELTA), outlet=[WEST, EAST])) == ends_of(DELTA)
    spring = [(FORK, WEST), (FORK, MOUTH)]
    assert arrows(build(lines(*spring), outlet=[WEST, MOUTH])) == ends_of(spring)


def test_a_backwards_line_in_the_middle_of_an_arm_is_turned_alone():
    arm = [(FORK, (200, 800)), ((200, 400), (200, 800)), ((200, 400), (0, 200))]
    graph = build(
        lines(*BRAID[:3], BRAID[-1], *arm), outlet=MOUTH, warns="Turned 1 line round to drain to the outlet: 5"
    )
    assert arrows(graph) == ends_of([*BRAID[:3], BRAID[2], BRAID[-1]])


def test_every_way_to_draw_a_braid_drains_to_the_outlet():
    for which in itertools.chain.from_iterable(itertools.combinations(range(2, 6), n) for n in range(5)):
        diagnosis = fg.check_streams(flipped(BRAID, which), outlet=MOUTH)
        assert (diagnosis.n_outlets, diagnosis.n_cycles) == (1, 0)
        assert len(diagnosis.problems) <= len(which)


@given(st.integers(0, 10**6))
def test_an_outlet_restores_a_scrambled_tree(seed):
    river, sites = random_river(40, 3, seed)
    turn = np.random.default_rng(seed).random(40) < 0.4
    turn[0] = True
    true = build(river, sites)
    mouth = true.edges.set_index("target").loc[[true.outlets[0]]].geometry.iloc[0].coords[-1]
    river.loc[turn, "geometry"] = river.geometry[turn].reverse()
    assert arrows(build(river, sites, outlet=mouth, warns=f"Turned {turn.sum()} line")) == arrows(true)


@pytest.mark.filterwarnings("ignore::flowgraph.core.errors.FlowGraphWarning")
@given(st.lists(st.booleans(), min_size=24, max_size=24))
def test_an_outlet_drains_any_mesh_without_a_cycle(turn):
    mesh = [
        np.array(ends[:: -1 if back else 1]) * 100
        for ends, back in zip(nx.grid_2d_graph(4, 4).edges, turn, strict=True)
    ]
    graph = fg.FlowGraph.from_streams(lines(*shapely.linestrings(mesh)), points(mouth=MOUTH), outlet="mouth")
    assert list(graph.outlets) == ["mouth"]


def test_an_outlet_is_given_in_many_ways(tmp_path):
    river, sites = in_utm(flipped(Y, [0])), in_utm(points(mouth=MOUTH))
    sites.to_crs(4326).to_file(tmp_path / "outlet.gpkg")
    point, expected = sites.geometry.iloc[0], arrows(build(in_utm(lines(*Y)), sites))
    ways = [
        point.coords[0],
        [point.coords[0]],
        np.array(point.coords[0]),
        (500_003, 5_199_996),
        point,
        [point],
        "mouth",
    ]
    for outlet in [*ways, shapely.MultiPoint([point]), sites.to_crs(4326), sites.geometry, tmp_path / "outlet.gpkg"]:
        assert arrows(build(river, sites, outlet=outlet, warns="Turned 1 line")) == expected


def test_an_outlet_in_midstream_splits_the_line_and_says_what_follows():
    graph = build(lines(*Y), points(a=FORK), outlet=(5, 300), warns="not at the end of the lines")
    assert arrows(graph) == ends_of([*Y[:2], (FORK, (0, 300)), (MOUTH, (0, 300))])


def test_a_basin_without_an_outlet_is_named():
    river = [*Y, ((5000, 900), (5000, 0))]
    assert arrows(build(lines(*river), outlet=MOUTH, warns="No outlet was given for 1 basin")) == ends_of(river)


def test_a_far_outlet_is_refused():
    with pytest.raises(fg.InputError, match="1 outlet of 1 is farther"):
        build(lines(*Y), outlet=(900, 0))


@pytest.mark.parametrize("columns", [{}, {"from_node": [1, 2, 3, 5], "to_node": [3, 3, 4, 4]}])
def test_so_is_one_that_meets_the_river_head_on(columns):
    river = [*Y, ((100, -900), MOUTH)]
    build(lines(*river, **columns), warns=r"head on.* at 1 outlet: \(0, 0\)")
    build(lines(*river, **columns), flow="as_drawn")


@pytest.mark.parametrize(
    ("column", "along", "against"),
    [
        ("flow_direction", "in direction", "in opposite direction"),
        ("flowDirection", None, "http://inspire.ec.europa.eu/codelist/LinkDirectionValue/inOppositeDirection"),
        ("FLOWDIR", "With Digitized", "Against Digitized"),
        ("SENS_ECOUL", "Sens direct", "Sens inverse"),
    ],
)
@pytest.mark.parametrize("which", [[2], [0, 6], range(7)])
def test_a_column_of_directions_turns_the_lines_that_it_marks(column, along, against, which):
    river = flipped(TREE, which).assign(**{column: [against if row in which else along for row in range(7)]})
    assert arrows(build(river)) == ends_of(TREE)
    assert fg.check_streams(river, flow="as_drawn").n_outlets > 1


def test_a_delta_that_a_column_directs_is_not_turned_back():
    assert arrows(build(lines(*Y, flow=["opposite"] * 3), warns="several outlets")) == ends_of(DELTA)


def test_it_wins_over_nodes_that_follow_the_drawing_but_not_over_a_topology():
    marks = {"flow": ["in opposite direction"] * 3}
    assert arrows(build(lines(*DELTA, from_node=[3, 3, 4], to_node=[1, 2, 3], **marks))) == ends_of(Y)
    assert arrows(build(lines(*Y, LINKNO=[1, 2, 3], DSLINKNO=[3, 3, -1], **marks))) == ends_of(Y)
