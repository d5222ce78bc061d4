"""The report on a map."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import flowgraph as fg
from tests.sources.streams.drawing import EAST, FORK, MOUTH, UTM, WEST, Y, in_utm, lines, points


def test_a_clean_map_has_no_problems(tmp_path):
    diagnosis = fg.check_streams(in_utm(lines(*Y)), in_utm(points(a=(3, 400), b=(-8, 700))))
    assert (diagnosis.n_basins, diagnosis.n_sources, diagnosis.n_outlets, diagnosis.n_cycles) == (1, 2, 1, 0)
    assert diagnosis.snap_distances.to_dict() == pytest.approx({"a": 3, "b": 8})
    assert diagnosis.ok
    for text in (str(diagnosis), diagnosis._repr_html_()):
        assert "no problems" in text
        assert "1 basin, 2 sources, 1 outlet, 0 cycles" in text
        assert "farthest 8 m (b)" in text
    diagnosis.problems.to_file(tmp_path / "problems.gpkg")
    assert gpd.read_file(tmp_path / "problems.gpkg").empty


def test_every_problem_is_reported_with_its_place_and_none_is_raised(tmp_path):
    ring = [(5000, 0), (5300, 0), (5300, 400), (5000, 0)]
    shapes = [
        [WEST, (0, 1000.1)],
        [FORK, EAST],
        Y[2],
        Y[2],
        [(900, 500), (9, 500)],
        ring,
        None,
        [(-900, 300), (0, 300)],
    ]
    diagnosis = fg.check_streams(in_utm(lines(*shapes)), in_utm(points(a=MOUTH, lost=(0, -900))))
    assert not diagnosis.ok
    diagnosis.problems.to_file(tmp_path / "problems.gpkg")
    problems = gpd.read_file(tmp_path / "problems.gpkg").set_index("kind")
    assert problems.crs == UTM
    found = pd.concat([problems.get_coordinates() - [500_000, 5_200_000], problems["size"]], axis=1).dropna()
    expected = {
        "far site": [0, -900, 900],
        "cycle": [5000, 0, 1200],
        "closed gap": [0, 1000.1, 0.1],
        "near miss": [9, 500, 9],
        "duplicate": [0, 500, 1000],
        "suspect direction": [300, 1400, 1000],
    }
    assert sorted(problems.index) == sorted([*expected, "empty line"])
    np.testing.assert_allclose(found.loc[list(expected)], list(expected.values()), atol=1e-6)
    assert problems.loc["far site", "message"].startswith("lost: ")
    assert "Cycle: " in str(diagnosis)


def test_a_site_with_no_place_on_the_map_is_reported():
    diagnosis = fg.check_streams(in_utm(lines(*Y), 4326), pd.DataFrame({"x": [500_000.0], "y": [5_200_000.0]}))
    assert diagnosis.problems["kind"].tolist() == ["far site"]
    assert "off the map" in str(diagnosis)


def test_the_counts_are_those_of_the_graph_that_would_be_built():
    delta = lines(*Y).reverse()
    turned, kept = fg.check_streams(delta), fg.check_streams(delta, flow="as_drawn")
    assert (turned.n_outlets, turned.problems["kind"].tolist()) == (1, ["reversed"])
    assert (kept.n_outlets, len(kept.problems), len(kept.snap_distances)) == (2, 0, 0)
