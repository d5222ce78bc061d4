"""A .ssn folder, taken whole."""

import pytest

import flowgraph as fg
from flowgraph.sources.streams.ssn import ssn_predictions, ssn_sites
from tests.sources.streams.drawing import FORK, Y, build, in_utm, lines, points


def saved(tmp_path, suffix=".gpkg", pids=(3, 4)):
    folder = tmp_path / "river.ssn"
    (folder / "distance").mkdir(parents=True)
    (folder / "netID1.dat").write_text("rid,binaryID\n")
    tables = {
        "edges": lines(*Y, rid=[0, 1, 2]),
        "sites": points(a=FORK, b=(0, 200)).assign(rid=[0, 2], pid=[1, 2], code=["up", "down"], temp=[9.0, 11.0]),
        "pred1km": points(c=(300, 1400), d=(0, 600)).assign(rid=[1, 2], pid=pids),
    }
    for name, table in tables.items():
        in_utm(table).to_file(folder / f"{name}{suffix}", index=False)
    return folder


@pytest.mark.parametrize("suffix", [".gpkg", ".shp"])
def test_the_sites_and_the_prediction_points_are_on_the_reaches_that_they_name(tmp_path, suffix):
    folder = saved(tmp_path, suffix)
    graph = build(folder, "midpoints")
    assert graph.sites["ssn_set"].to_dict() == {1: "sites", 2: "sites", 3: "pred1km", 4: "pred1km"}
    assert graph.sites["temp"].dropna().to_dict() == {1: 9, 2: 11}
    assert graph.flow_connected().loc[1].tolist() == [True, True, False, True]
    assert build(folder, folder).sites.equals(graph.sites)
    assert build(folder, folder / f"sites{suffix}", site_id="pid").sites.index.tolist() == [1, 2]
    assert (ssn_sites(folder).index.tolist(), ssn_predictions(folder).index.tolist()) == ([1, 2], [3, 4])


def test_labels_never_clash(tmp_path):
    folder = saved(tmp_path, pids=(1, 2))
    assert build(folder, "midpoints").sites.index.tolist() == ["1", "2", "pred1km 1", "pred1km 2"]
    assert build(folder, "midpoints", site_id="code").sites.index.tolist() == ["up", "down", "1", "2"]


def test_a_folder_with_parts_missing(tmp_path):
    folder = saved(tmp_path)
    for name in ("sites", "pred1km"):
        (folder / f"{name}.gpkg").unlink()
    assert build(folder, "midpoints").sites["rid"].tolist() == [0, 1, 2]
    (folder / "edges.gpkg").unlink()
    with pytest.raises(fg.InputError, match=r"holds no edges\.gpkg"):
        build(folder)


def test_middlefork(outside):
    sites = build(outside / "middlefork", "midpoints").sites
    assert sites["ssn_set"].value_counts().to_dict() == {"pred1km": 175, "sites": 45}
    assert (sites["snap_line"] + 1 == sites["rid"]).all()
