"""Files and geometries as people have them."""

import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import flowgraph as fg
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


@pytest.mark.parametrize("name", ["y.shp", "y.gpkg", "y.geojson", "y.parquet", "y.zip"])
def test_every_format_gives_the_graph_of_the_geodataframe(tmp_path, name):
    river, sites = in_utm(lines(*Y, name=list("wem"))), in_utm(points(a=(0, 400)))
    if name == "y.parquet":
        river.to_parquet(tmp_path / name)
    elif name == "y.zip":
        (tmp_path / "parts").mkdir()
        river.to_file(tmp_path / "parts" / "y.shp")
        shutil.make_archive(tmp_path / "y", "zip", tmp_path / "parts")
    else:
        river.to_file(tmp_path / name)
    graph = build(tmp_path / name, sites)
    assert arrows(graph) == arrows(build(river, sites))
    assert sorted(zip(graph.edges["name"], graph.edges["length"].round(6), strict=True)) == [
        ("e", 1000),
        ("m", 400),
        ("m", 600),
        ("w", 1000),
    ]


def test_a_layer_can_be_chosen(tmp_path):
    in_utm(lines(Y[2])).to_file(tmp_path / "map.gpkg", layer="main")
    in_utm(lines(*Y)).to_file(tmp_path / "map.gpkg", layer="all")
    sites = in_utm(points(a=MOUTH))
    assert [len(build(tmp_path / "map.gpkg", sites, layer=layer).edges) for layer in ("main", "all")] == [1, 3]


@pytest.mark.parametrize(
    "shapes",
    [
        [shapely.MultiLineString(Y)],
        [shapely.MultiLineString([line]) for line in Y],
        [shapely.GeometryCollection([shapely.MultiLineString(Y[:2])]), Y[2]],
        [[(*WEST, 9), (*FORK, 5)], [(*EAST, 9), (*FORK, 4)], [(*FORK, 3), (*MOUTH, 0)]],
        [shapely.from_wkt("LINESTRING ZM (-600 1800 9 0, 0 1000 5 100)"), *Y[1:]],
        [shapely.from_wkt("LINESTRING M (-600 1800 0, 0 1000 100)"), *Y[1:]],
        [[WEST, WEST, FORK, FORK], *Y[1:]],
    ],
    ids=["multi", "multi of one", "collection", "z", "zm", "m", "repeated vertices"],
)
def test_any_kind_of_line_is_read(shapes):
    graph = build(lines(*shapes))
    assert arrows(graph) == ends_of(Y)
    assert graph.edges["length"].tolist() == [1000] * 3


def test_empty_and_other_geometries_are_left_out_by_name():
    extra = [None, shapely.LineString(), [FORK, FORK], shapely.Point(5, 5), shapely.box(0, 0, 9, 9)]
    graph = build(
        lines(*Y, *extra), warns=["2 features for being points or polygons.*6, 7", "3 features .* no length: 3, 4, 5"]
    )
    assert arrows(graph) == ends_of(Y)


@pytest.mark.parametrize(
    "copies",
    [
        [Y[0]],
        Y,
        backwards(Y[2:]),
        [[FORK, (0, 300), MOUTH]],
        [[FORK, (0, 300)], [(0, 300), MOUTH]],
        [[(0, 700), (0, 300)]],
        [[(x + 1e-9, y) for x, y in line] for line in Y],
    ],
    ids=["one", "all", "reversed", "other vertices", "other cuts", "part of a line", "reprojected"],
)
def test_duplicates_are_no_braid(copies):
    graph = build(lines(*copies, *Y), warns="duplicate line")
    assert arrows(graph) == ends_of(Y)
    assert graph.edges["length"].sum() == pytest.approx(3000)


def test_nor_is_a_copy_whose_coordinates_were_rounded():
    copy = [(0.02, 1000.03), (0.05, 500), (0.02, -0.01)]
    graph = build(lines(copy, *Y), points(a=WEST), warns=["Closed 2 gaps", "1 duplicate line"])
    assert arrows(graph) == ends_of(Y)


@pytest.mark.parametrize("line", range(3))
@pytest.mark.parametrize("flow", ["auto", "as_drawn"])
def test_a_line_drawn_both_ways_flows_with_the_rest(line, flow):
    assert arrows(build(lines(*Y, Y[line][::-1]), flow=flow, warns="both ways at 3")) == ends_of(Y)


def test_a_river_drawn_both_ways_throughout_has_no_direction_until_an_outlet_gives_it():
    stem = [((900, 0), (400, 0)), ((400, 0), MOUTH)]
    river = lines(*stem, *backwards(stem))
    build(river, warns=["direction there is a guess", "head on"])
    assert arrows(build(river, outlet=MOUTH, warns=["both ways", "Turned"])) == [((900, 0), MOUTH)]


@pytest.mark.parametrize(
    "tributary",
    [[EAST, FORK, (0, 700), (0, 300), MOUTH], [EAST, FORK, FORK, (0, 700)]],
    ids=["to the mouth", "for a stretch"],
)
def test_lines_that_run_together_join_where_they_meet(tributary):
    graph = build(lines([WEST, FORK, (0, 700), (0, 300), MOUTH], tributary), warns="1 duplicate line")
    assert arrows(graph) == ends_of(Y)
    assert graph.edges["length"].sum() == pytest.approx(3000)


def test_a_line_that_doubles_back_on_itself_is_left_alone():
    assert build(lines([FORK, (0, 500), (9, 500), (0, 500), MOUTH])).edges["length"].tolist() == [1018]


def test_the_duplicate_that_stays_does_not_depend_on_row_order():
    river = lines(*Y, Y[2], name=list("abdc"))
    kept = [
        build(rows.reset_index(drop=True), warns="duplicate").edges["name"].tolist() for rows in (river, river[::-1])
    ]
    assert kept[0] == kept[1]


def test_mirror_image_arms_are_a_braid():
    arms = [[FORK, (side, 500), MOUTH] for side in (-50, 50)]
    assert arrows(build(lines(*Y[:2], *arms))) == ends_of([*Y, Y[2]])


def test_attributes_named_like_edge_columns_are_kept():
    river = lines(*Y, source=list("abc"), target=list("def"), length=[1, 2, 3], line_length=[4, 5, 6]).rename_geometry(
        "geom"
    )
    edges = build(river).edges.set_index("line_source")
    assert edges.loc["c", ["line_target", "line_line_length", "line_length", "length"]].tolist() == ["f", 3, 6, 1000]


def test_the_input_is_not_changed():
    river, sites = lines(*backwards(Y), length=[1, 2, 3]), points(a=(3, 400))
    river_before, sites_before = river.copy(), sites.copy()
    build(river, sites, flow="reversed")
    assert river.equals(river_before)
    assert sites.equals(sites_before)


@pytest.mark.parametrize(
    ("flowlines", "options", "message"),
    [
        (points(a=MOUTH), {}, "only Point features"),
        (lines(), {}, "no rows"),
        (lines(None, [FORK, FORK]), {}, "all empty"),
        (pd.DataFrame({"source": [1]}), {}, "from_edges"),
        (lines([(0, 0), (np.inf, 1)], *Y), {}, "infinite coordinates in 1 flowline: 0"),
        (lines(*Y, crs=4326), {}, "in degrees.*projected"),
        (lines(*Y), {"layer": "a"}, "not a file"),
        (lines(*Y), {"flow": "reverse"}, "Did you mean 'reversed'"),
        (lines(*Y), {"tolerance": -1}, "tolerance must be"),
        (lines(*Y), {"tolerance": np.inf}, "tolerance must be"),
        (lines(*Y), {"max_snap": "5 m"}, "max_snap must be"),
        (lines(*Y), {"outlet": []}, "outlet is empty"),
        (lines(*Y), {"outlet": "nowhere"}, "outlet must be"),
        (lines(*Y, index=[1, 1, 2]), {}, "repeated"),
        (lines(*Y), {"site_id": "name"}, "site_id must name"),
    ],
)
def test_bad_input_is_refused_by_name(flowlines, options, message):
    with pytest.raises(fg.InputError, match=message):
        fg.FlowGraph.from_streams(flowlines, **options)


def test_a_geoseries_is_enough():
    assert arrows(build(gpd.GeoSeries(shapely.linestrings(Y)))) == ends_of(Y)
