"""Each source of direction, through to the report."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from shapely import LineString

import flowgraph as fg
from tests import oracles
from tests.cli.support import DOUBS, QUICK, RIVER, flowgraph, run
from tests.support import DATA, reference

MITES = ["--sites", DATA / "mites" / "sites.csv", "--response", DATA / "mites" / "species.csv", *QUICK]


def noise(path, labels):
    pd.DataFrame({"value": np.random.default_rng(0).normal(size=len(labels))}, pd.Index(labels, name="site")).to_csv(
        path
    )
    return ["--response", path, *QUICK]


def assert_vectors(out, process, basis):
    written = fg.read_table(out / "eigenvectors.csv").filter(like=process)
    np.testing.assert_allclose(written, basis.vectors, atol=1e-10)


def test_edges(tmp_path):
    edges = oracles.random_river(30)
    edges.to_csv(tmp_path / "edges.csv", index=False)
    response = noise(tmp_path / "y.csv", range(30))
    summary = run(tmp_path / "out", "--edges", tmp_path / "edges.csv", *response, "--edge-weights", "length")
    assert summary["processes"]["downstream"]["selected"] == []
    assert_vectors(tmp_path / "out", "upstream", fg.FlowGraph.from_edges(edges).reverse().aem("length"))


def test_sites_alone_get_dbmem(tmp_path):
    assert run(tmp_path, *MITES)["processes"]["symmetric"]["n_candidates"] == 22


def test_an_azimuth(tmp_path):
    run(tmp_path, *MITES, "--azimuth", 0, "--neighbors", "gabriel")
    assert_vectors(
        tmp_path, "downstream", fg.FlowGraph.from_points(fg.datasets.mites().sites, 0, neighbors="gabriel").aem()
    )


def test_a_tree_has_one_process(tmp_path):
    tree = ["--tree", DATA / "carnivores" / "tree.nwk", "--response", DATA / "carnivores" / "traits.csv"]
    assert list(run(tmp_path, *tree, *QUICK, "--edge-weights", "sqrt_length")["processes"]) == ["descent"]
    assert len(fg.read_table(tmp_path / "eigenvectors.csv").T) == len(
        reference("carnivores")["log_size"]["aem_sqrt_length_eigenvalues"]
    )
    assert "descent" in flowgraph("run", *tree, "--process", "upstream", "--out", tmp_path, status=2).stderr


def test_connectivity(tmp_path):
    labels = list("abcdefgh")
    matrix = pd.DataFrame(np.eye(8, k=1) + np.eye(8, k=3) + 0.1 * np.eye(8, k=-1), labels, labels)
    matrix.to_csv(tmp_path / "matrix.csv")
    summary = run(tmp_path / "out", "--connectivity", tmp_path / "matrix.csv", *noise(tmp_path / "y.csv", labels))
    assert "Dropped 7 edges" in summary["warnings"][0]


@pytest.mark.parametrize("form", ["column", "labels", "file"])
@pytest.mark.usefixtures("no_pictures")
def test_a_time_series(tmp_path, form):
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(30) ** 2 // 3 + np.arange(30), "D")
    table = pd.DataFrame(
        {"site": [f"t{day:02}" for day in range(30)], "date": dates, "flow": np.sin(np.arange(30) / 5)}
    )
    table.drop(columns={"column": [], "labels": "site", "file": "date"}[form]).to_csv(tmp_path / "y.csv", index=False)
    table[["site", "date"]].to_csv(tmp_path / "dates.csv", index=False)
    time = tmp_path / "dates.csv" if form == "file" else "date"
    summary = run(
        tmp_path / "out", "--time", time, "--response", tmp_path / "y.csv", "--edge-weights", "length", *QUICK
    )
    assert summary["response_columns"] == ["flow"]
    assert_vectors(tmp_path / "out", "downstream", fg.FlowGraph.from_times(dates).aem("length"))


@pytest.mark.usefixtures("no_pictures")
def test_trade_winds_explain_sea_temperature(tmp_path):
    winds = ["--currents", DATA / "trade_winds" / "coads.nc", "--k", 20, *QUICK, "--process", "downstream"]
    own = run(tmp_path / "own", *winds, "--columns", "SST")
    assert own["processes"]["downstream"]["global_p"] == 0.01
    gpd.read_file(tmp_path / "own" / "sites.gpkg")[["site", "SST"]].to_csv(tmp_path / "sst.csv", index=False)
    table = run(tmp_path / "table", *winds, "--response", tmp_path / "sst.csv")
    assert table["processes"]["downstream"]["selected"] == own["processes"]["downstream"]["selected"]


@pytest.mark.parametrize(
    ("arguments", "n_sites"),
    [
        ("--tree anoles/lizard_tree.txt --response anoles/lizard_trait.txt", 100),
        ("--tree geospiza/geospiza.nex", 13),
        (
            "--tree xiphophorus/xiphophorus_networks_calibrated.tre --which 2 --columns sword_index "
            "--response xiphophorus/xiphophorus_morphology_Cui_etal_2013.csv",
            23,
        ),
        ("--streams middlefork/edges.gpkg --sites middlefork/sites.gpkg --site-id pid --columns Summer_mn", 45),
    ],
)
def test_published_files(outside, tmp_path, monkeypatch, arguments, n_sites):
    monkeypatch.chdir(outside)
    assert run(tmp_path, *arguments.split(), *QUICK)["n_sites"] == n_sites


@pytest.mark.parametrize("field", ["rtofs/wa_RTOFS_global.nc", "wcofs/WCOFS_subset.nc"])
def test_published_currents(outside, tmp_path, field):
    summary = run(tmp_path, "--currents", outside / field, "--k", 5, "--process", "downstream")
    assert summary["processes"]["downstream"]["n_eigenvectors"] == 5


def test_check_reports_a_clean_river():
    assert "13 sources, 1 outlet" in flowgraph("check", *RIVER).stdout


def test_check_places_the_problems_that_stop_a_run(tmp_path):
    corners = [(0, 2000), (0, 1000), (500, 500), (-500, 500), (0, 0)]
    pairs = [(0, 1), (1, 2), (2, 3), (3, 1), (2, 4)]
    lines = gpd.GeoDataFrame(geometry=[LineString([corners[a], corners[b]]) for a, b in pairs], crs=32631)
    lines.to_file(tmp_path / "lines.gpkg")
    streams = ["--streams", tmp_path / "lines.gpkg"]
    assert "--cycles break" in flowgraph("check", *streams, "--out", tmp_path / "check").stdout.replace("\n ", "")
    problems = gpd.read_file(tmp_path / "check" / "problems.gpkg")
    assert ("cycle" in set(problems["kind"]), problems.crs) == (True, lines.crs)
    assert "--cycles break" in flowgraph("run", *streams, "--out", tmp_path / "run", status=2).stderr
    assert run(tmp_path / "run", *streams, "--cycles", "keep")["n_sites"] == 5


@pytest.mark.usefixtures("no_pictures")
def test_an_outlet_orients_the_lines(tmp_path):
    lines = gpd.read_file(DOUBS / "streams.gpkg")
    river = fg.FlowGraph.from_streams(lines, DOUBS / "sites.csv")
    mouth = river.to_networkx().nodes[river.outlets[0]]
    lines.geometry = lines.geometry.where(lines.index % 3 > 0, lines.reverse())
    lines.to_parquet(tmp_path / "mixed.parquet")
    outlet = f"{mouth['x']},{mouth['y']}"
    run(tmp_path / "out", "--streams", tmp_path / "mixed.parquet", "--sites", DOUBS / "sites.csv", "--outlet", outlet)
    assert_vectors(tmp_path / "out", "downstream", river.aem())


def test_terrain_and_a_laboratory_export_go_through_all_three_commands_in_one_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(DATA / "jacksboro")
    land = ["--terrain", "dem.tif", "--sites", "sites.csv", "--upstream", "land_cover.tif"]
    lab = ["--response", "lab.csv", "--names-from", "analyte", "--values-from", "result", "--below-limit", "half"]
    assert "land_cover_22" in flowgraph("check", *land, "--out", tmp_path).stdout
    summary = run(tmp_path, *land, *lab, "--aggregate", "mean", *QUICK, "--process", "upstream")
    assert summary["response_columns"] == ["chloride", "nitrate", "sulfate"]
    methods = (tmp_path / "report.html").read_text(encoding="utf-8").partition('id="methods"')[2]
    below = pd.read_csv("lab.csv")["result"].str.startswith("<").sum()
    assert f"{below} results below a detection limit" in methods and "land_cover.tif" in methods

    flowgraph("predict", *land, *lab, "--columns", "nitrate", "--out", tmp_path)
    streams = gpd.read_file(tmp_path / "predictions.gpkg")
    assert len(streams) > 300 and streams["mean"].notna().all()
    assert "land_cover_81" in (tmp_path / "predictions.html").read_text(encoding="utf-8").partition('id="effects"')[2]
    assert len(gpd.read_file(tmp_path / "terrain.gpkg", layer="catchments")) == summary["n_sites"]
    assert not [file for file in tmp_path.iterdir() if file.suffix == ".xml"]


@pytest.mark.usefixtures("no_pictures")
def test_several_files_are_one_field_whose_variables_reach_the_users_sites(tmp_path):
    winds = fg.datasets.trade_winds()
    winds[["UWND", "SST"]].to_netcdf(tmp_path / "u.nc")
    winds[["VWND"]].to_netcdf(tmp_path / "v.nc")
    rng = np.random.default_rng(0)
    sites = pd.DataFrame({"lon": rng.uniform(-170, -110, 30), "lat": rng.uniform(-15, 15, 30)})
    sites = sites.set_axis(pd.Index([f"s{number}" for number in range(30)], name="site"))
    warmth = fg.FlowGraph.from_currents(winds, sites, variables="SST").sites["SST"]
    kelp = 3 * warmth + rng.normal(0, 0.01, 30)
    sites.assign(kelp=kelp).iloc[:24].to_csv(tmp_path / "sites.csv")
    sites.iloc[24:].to_csv(tmp_path / "wanted.csv")
    flags = ["--currents", tmp_path / "u.nc", "--currents", tmp_path / "v.nc", "--sites", tmp_path / "sites.csv"]
    flags += ["--columns", "kelp", "--env-columns", "SST"]
    summary = run(tmp_path / "out", *flags, *QUICK)
    assert summary["settings"]["inputs"]["currents"] == ["u.nc", "v.nc"] and summary["habitat"]["r2"] > 0.99
    flowgraph("predict", *flags, "--at", tmp_path / "wanted.csv", "--out", tmp_path / "out")
    np.testing.assert_allclose(gpd.read_file(tmp_path / "out" / "predictions.gpkg")["mean"], kelp.iloc[24:], atol=0.05)


@pytest.mark.usefixtures("no_pictures")
def test_a_tree_is_rooted_as_asked(tmp_path):
    (tmp_path / "tree.nwk").write_text("((a:1,b:2):1,(c:1,d:3):2,e:9);")
    run(tmp_path / "out", "--tree", tmp_path / "tree.nwk", "--root", "e")
    assert_vectors(tmp_path / "out", "descent", fg.FlowGraph.from_tree(tmp_path / "tree.nwk", root="e").aem())
