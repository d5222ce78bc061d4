import json
import re
import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import flowgraph as fg
from tests.cli.support import DOUBS, QUICK, RIVER, contents, flowgraph, run
from tests.support import reference

pytestmark = pytest.mark.usefixtures("no_pictures")

FISH = ["--response", DOUBS / "fish.csv"]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    out = tmp_path_factory.mktemp("demo")
    return out, flowgraph("demo", "--out", out)


def test_the_demo_gives_rs_numbers(demo):
    out, result = demo
    summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
    assert (summary["format_version"], summary["n_sites"], summary["settings"]["seed"]) == (1, 92, 0)
    assert sorted(summary["files"]) == sorted(contents(out))
    assert str(DOUBS) not in json.dumps(summary)
    steps = pd.read_csv(out / "selection.csv")
    for name, process in summary["processes"].items():
        expected = reference("doubs")[name]["sqrt_length"]
        assert (process["n_eigenvectors"], process["n_candidates"]) == (91, expected["n_positive"])
        assert process["global_adj_r2"] == pytest.approx(expected["global_adj_r2"], rel=1e-8)
        assert process["selected"][:20] == expected["forward"]["selected"][:20]
        assert process["global_p"] == 0.001
        own = steps[steps["process"] == name]
        assert own["vector"].tolist() == process["selected"]
        np.testing.assert_allclose(own["F"][:20], expected["forward"]["F"][:20], rtol=1e-8)
        assert f"{process['adj_r2']:.1%}" in result.stdout
        assert 0.3 < process["cross_validated_r2"] < process["adj_r2"] - 0.1
    assert "no individuals" in result.stderr
    assert re.findall(r"^(\d)\. .*\? \w.* \(.* = ", result.stdout, re.MULTILINE) == list("1234")
    assert 0 < summary["direction"]["p"] <= 1 and summary["habitat"]["p_along"] >= summary["habitat"]["p"]


def test_the_demos_files_hold_the_model(demo):
    out, _ = demo
    selected = json.loads((out / "summary.json").read_text(encoding="utf-8"))["processes"]["upstream"]["selected"]
    vectors = fg.read_table(out / "eigenvectors.csv")[[f"upstream_{name}" for name in selected]]
    with pytest.warns(fg.FlowGraphWarning):
        fish = fg.hellinger(fg.datasets.doubs().fish)
    sites = gpd.read_file(out / "sites.gpkg").set_index("site")
    trout = fish["Tru"].mean() + vectors @ (vectors.T @ fish["Tru"])
    np.testing.assert_allclose(sites["upstream_fitted_Tru"], trout, atol=1e-12)
    assert sites.geometry.notna().all()
    assert {"river", "snap_distance", "downstream_RDA1"} <= set(sites.columns)
    fractions = pd.read_csv(out / "partition.csv", index_col="fraction")["adj_r2"]
    assert (len(fractions), fractions.sum()) == (8, pytest.approx(1))
    assert imread(out / "map.png")[..., :3].std() > 0.03


def test_without_a_response_the_eigenvectors_replace_an_earlier_run(demo, tmp_path):
    out = shutil.copytree(demo[0], tmp_path / "out")
    (out / "notes.txt").write_text("mine")
    summary = run(out, *RIVER, "--process", "downstream", "--k", 5)
    assert summary["processes"]["downstream"]["n_eigenvectors"] == 5
    assert set(contents(out)) == {
        "eigenvectors.csv",
        "sites.gpkg",
        "map.png",
        "report.html",
        "summary.json",
        "notes.txt",
    }


def test_all_processes_and_the_habitat_make_four_tables(tmp_path):
    habitat = ["--env", DOUBS / "environment.csv", "--env-columns", "Alt,Das"]
    summary = run(tmp_path, *RIVER, *FISH, *habitat, *QUICK, "--process", "all", "--method", "maxt")
    assert summary["processes"]["symmetric"]["n_candidates"] == 19
    assert "habitat&downstream&upstream&symmetric" in summary["partition"]


def test_the_basis_is_computed_on_the_shared_sites(tmp_path):
    fish = pd.read_csv(DOUBS / "fish.csv").iloc[:1:-1]
    fish.loc[5, "site"], fish.loc[9, "Tru"] = "elsewhere", None
    fish.to_csv(tmp_path / "fish.csv", index=False, sep=";")
    summary = run(tmp_path / "out", *RIVER, "--response", tmp_path / "fish.csv", *QUICK, "--process", "upstream")
    assert (summary["n_sites"], summary["processes"]["upstream"]["n_eigenvectors"]) == (88, 87)
    said = " ".join(summary["warnings"])
    assert all(name in said for name in ("elsewhere", "S01, S02, S06", "(Tru): S10"))


def test_the_response_may_be_columns_of_the_sites(tmp_path):
    doubs = fg.datasets.doubs()
    doubs.sites[["x", "y"]].join(doubs.fish[["Tru", "Vai"]]).to_csv(tmp_path / "all.csv")
    river = ["--streams", DOUBS / "streams.gpkg", "--sites", tmp_path / "all.csv", *QUICK, "--process", "upstream"]
    apart = run(tmp_path / "a", *river, *FISH, "--columns", "Tru", "--columns", "vai")
    assert run(tmp_path / "b", *river, "--columns", "Tru,Vai")["processes"] == apart["processes"]
    assert run(tmp_path / "c", *river, "--response", tmp_path / "all.csv")["processes"] == apart["processes"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Give one of --streams, --terrain, --edges"),
        (["--streams", "nowhere.gpkg"], "nowhere.gpkg"),
        ([*RIVER, "--tree", "tree.nwk"], "--tree cannot be used with --streams"),
        (["--edges", "edges.csv", "--max-snap", 3], "--max-snap cannot be used with --edges"),
        (["--azimuth", 90], "--sites"),
        (["--sites", DOUBS / "sites.csv", "--process", "upstream"], "no direction"),
        ([*RIVER, *FISH, "--edge-weights", "width"], "no edge weights called 'width'"),
        ([*RIVER, *FISH, "--columns", "Tro"], "no column 'Tro'"),
        ([*RIVER, *FISH, "--permutations", 0], "at least 1"),
        ([*RIVER, "--columns", "river"], "river"),
        ([*RIVER, "--env", DOUBS / "environment.csv"], "without a response"),
        ([*RIVER, "--response", DOUBS.parent / "mites" / "species.csv"], "C01.*S01.*--site-id"),
    ],
)
def test_a_mistake_gives_one_message_and_writes_nothing(tmp_path, arguments, message):
    result = flowgraph("run", *arguments, "--out", tmp_path / "new" / "out", status=2)
    assert result.stderr.count("Error: ") == 1
    assert pd.Series(result.stderr).str.contains(message).item()
    assert not contents(tmp_path)


@pytest.mark.parametrize(("failure", "status"), [(OSError(28, "No space left on device"), 2), (KeyboardInterrupt, 130)])
def test_a_failure_while_writing_harms_no_earlier_run(demo, tmp_path, monkeypatch, failure, status):
    def fail(*_):
        raise failure

    out = shutil.copytree(demo[0], tmp_path / "out")
    monkeypatch.setattr("flowgraph.report.folder.pattern_map", fail)
    flowgraph("run", *RIVER, "--out", out, status=status)
    assert contents(out) == contents(demo[0])


def test_the_users_own_files_are_never_overwritten(demo, tmp_path):
    (tmp_path / "map.png").write_text("mine")
    assert "overwrite map.png" in flowgraph("run", *RIVER, "--out", tmp_path, status=2).stderr
    out = shutil.copytree(demo[0], tmp_path / "out")
    assert "is an input" in flowgraph("run", "--sites", out / "sites.gpkg", "--out", out, status=2).stderr


def test_help_and_version():
    assert flowgraph("--version").stdout.strip() == f"flowgraph {fg.__version__}"
    for name in ("run", "demo", "check", "predict"):
        assert name in flowgraph("--help").stdout
        assert f"[OPTIONS] Example: flowgraph {name} --" in " ".join(flowgraph(name, "--help").stdout.split())
    assert "--out" in flowgraph("run", *RIVER, status=2).stderr


def test_one_workbook_holds_sites_fish_and_habitat(tmp_path):
    doubs, book = fg.datasets.doubs(), tmp_path / "survey.xlsx"
    with pd.ExcelWriter(book) as writer:
        doubs.fish.join(doubs.environment["Alt"]).to_excel(writer, sheet_name="catch")
        doubs.sites.to_excel(writer, sheet_name="places")
    river = ["--streams", DOUBS / "streams.gpkg", "--sites", book, "--sites-sheet", "places"]
    summary = run(tmp_path / "out", *river, "--response", book, "--sheet", "catch", "--env-columns", "alt", *QUICK)
    assert summary["response_columns"] == doubs.fish.columns.tolist()
    assert summary["habitat"]["r2"] == pytest.approx(fg.rda(doubs.fish, doubs.environment["Alt"]).r2)
    assert summary["warnings"] == []
    assert "92, in 1 basin" in flowgraph("check", *river).stdout


def test_dropped_edges_of_a_from_to_table_are_written(tmp_path):
    (tmp_path / "edges.csv").write_text("From,To,length\na,b,1\nb,c,1\nc,a,9\nc,d,1\n")
    run(tmp_path / "out", "--edges", tmp_path / "edges.csv", "--cycles", "break")
    assert pd.read_csv(tmp_path / "out" / "dropped_edges.csv")[["source", "target"]].to_numpy().tolist() == [["c", "a"]]


@pytest.fixture
def series(tmp_path):
    table = pd.DataFrame({"year": range(2000, 2012), "cover": [1, 2, 4, 3, 5, 6, 8, 7, 9, 8, 11, 10]})
    table.set_axis(pd.Index(list("abcdefghijkl"), name="site")).to_csv(tmp_path / "series.csv")
    return ["--time", "year", "--response", tmp_path / "series.csv", *QUICK]


def test_the_time_can_be_the_habitat_too(tmp_path, series):
    summary, table = run(tmp_path / "out", *series, "--env-columns", "year"), pd.read_csv(tmp_path / "series.csv")
    assert summary["response_columns"] == ["cover"]
    assert summary["habitat"]["r2"] == pytest.approx(table["year"].corr(table["cover"]) ** 2)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--env-columns", "year,depht"], "has year but not depht"),
        (["--env-columns", "year", "--env-sheet", "habitat"], "names a sheet of --env"),
        (["--sites-sheet", "places"], "names a sheet of --sites"),
    ],
)
def test_columns_and_sheets_without_their_file_are_refused(tmp_path, series, flags, message):
    assert message in " ".join(flowgraph("run", *series, *flags, "--out", tmp_path / "out", status=2).stderr.split())


def test_the_sheet_of_the_sites_is_known_in_any_letter_case(tmp_path):
    mites, book = fg.datasets.mites(), tmp_path / "survey.xlsx"
    mites.sites.join(mites.environment["WatrCont"]).to_excel(book, sheet_name="Cores")
    flags = ["--sites", book, "--sites-sheet", "cores", "--response", book, "--sheet", "Cores", *QUICK]
    assert run(tmp_path / "out", *flags)["response_columns"] == ["WatrCont"]
