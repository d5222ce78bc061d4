import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import flowgraph as fg
from tests.cli.support import DOUBS, RIVER, contents, flowgraph
from tests.support import DATA

COLUMNS = ["mean", "se", "lower", "upper"]
TROUT = ["--response", DOUBS / "fish.csv", "--columns", "Tru"]


def predict(out, *arguments):
    flowgraph("predict", *arguments, "--out", out)
    return gpd.read_file(out / "predictions.gpkg")


@pytest.mark.usefixtures("no_pictures")
def test_points_get_the_librarys_predictions(tmp_path):
    doubs = fg.datasets.doubs()
    sites = doubs.sites.join(doubs.environment["Alt"]).join(doubs.fish["Tru"])
    sites.iloc[::2].to_csv(tmp_path / "sampled.csv")
    # These labels are those of the sampled sites, as when two files each number their own rows.
    sites.iloc[1::2].set_axis(sites.index[::2]).drop(columns="Tru").to_csv(tmp_path / "wanted.csv")
    inputs = ["--streams", DOUBS / "streams.gpkg", "--sites", tmp_path / "sampled.csv", "--at", tmp_path / "wanted.csv"]
    written = predict(tmp_path / "out", *inputs, "--columns", "Tru", "--env-columns", "Alt", "--process", "both")

    river = fg.FlowGraph.from_streams(doubs.streams, doubs.sites)
    model = fg.mixed_model(sites["Tru"].iloc[::2], {"down": river, "up": river.reverse()}, covariates=sites[["Alt"]])
    np.testing.assert_allclose(written[COLUMNS], model.predict().iloc[1::2], rtol=1e-5, atol=1e-6)
    assert written["site"].tolist() == sites.index[::2].tolist()

    natural = predict(tmp_path / "out", *inputs, "--columns", "Tru", "--family", "binomial", "--trials", 5)
    model = fg.mixed_model(sites["Tru"].iloc[::2], river, family="binomial", trials=5)
    np.testing.assert_allclose(natural[COLUMNS], model.predict().iloc[1::2], atol=2e-3)


@pytest.mark.usefixtures("no_pictures")
def test_a_habitat_table_may_cover_the_points_too(tmp_path):
    doubs = fg.datasets.doubs()
    doubs.sites.iloc[:80].to_csv(tmp_path / "sampled.csv")
    doubs.sites.iloc[80:].to_csv(tmp_path / "wanted.csv")
    inputs = ["--streams", DOUBS / "streams.gpkg", "--sites", tmp_path / "sampled.csv", "--at", tmp_path / "wanted.csv"]
    written = predict(tmp_path / "out", *inputs, *TROUT, "--env", DOUBS / "environment.csv", "--env-columns", "Alt")
    assert written[COLUMNS].notna().to_numpy().sum() == 12 * 4


def test_every_reach_is_predicted_by_default(tmp_path):
    written = predict(tmp_path, *RIVER, "--response", DOUBS / "fish.csv", "--columns", "Tru,Bar")
    assert written.geom_equals(gpd.read_file(DOUBS / "streams.gpkg")).all()
    assert (written["Tru_lower"] < written["Tru_mean"]).all()
    assert written["Tru_mean"].corr(written["Bar_mean"]) < 0
    assert len(pd.read_csv(tmp_path / "cross_validation.csv")) == 2 * 92


def test_tips_without_a_trait_are_predicted(tmp_path):
    np.log(fg.datasets.carnivores().traits[["size"]].iloc[1:]).to_csv(tmp_path / "size.csv")
    written = predict(tmp_path / "out", "--tree", DATA / "carnivores" / "tree.nwk", "--response", tmp_path / "size.csv")
    assert (len(written), written["se"].idxmax()) == (70, 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (RIVER, "nothing to predict"),
        ([*RIVER, *TROUT, "--env", DOUBS / "environment.csv", "--env-columns", "Alt"], "flowlines have no Alt"),
        ([*RIVER, *TROUT, "--process", "both", "--flow-weights", "area"], "Leave out --flow-weights"),
        ([*RIVER, *TROUT, "--family", "binomial", "--trials", "visits"], "no column 'visits'"),
        ([*RIVER, "--columns", "x", "--aggregate", "mean"], "--aggregate would shape the table of --response"),
        (["--tree", "tree.nwk", *TROUT, "--at", DOUBS / "sites.csv"], "--at"),
    ],
)
def test_mistakes_are_named(tmp_path, arguments, message):
    assert message in flowgraph("predict", *arguments, "--out", tmp_path, status=2).stderr


@pytest.mark.usefixtures("no_pictures")
def test_middlefork_temperature(outside, tmp_path, monkeypatch):
    monkeypatch.chdir(outside / "middlefork")
    inputs = "--streams edges.gpkg --sites sites.gpkg --at pred1km.gpkg --site-id pid --columns Summer_mn"
    written = predict(tmp_path, *inputs.split(), "--env-columns", "ELEV_DEM,AREAWTMAP", "--process", "both")
    assert written["pid"].tolist() == gpd.read_file("pred1km.gpkg")["pid"].tolist()
    checked = pd.read_csv(tmp_path / "cross_validation.csv")
    assert np.sqrt(((checked["mean"] - checked["observed"]) ** 2).mean()) <= 0.48


def test_the_defaults_suit_a_matrix_a_series_and_sites_alone(tmp_path):
    sites = pd.Index(list("abcdefghijkl"), name="site")
    table = pd.DataFrame({"x": np.arange(12), "y": np.arange(12) % 3, "year": 2000 + np.arange(12)}, sites)
    table.assign(cover=[1, 2, 4, 3, 5, None, 8, 7, 9, 8, 11, 10]).to_csv(tmp_path / "reefs.csv")
    pd.DataFrame(np.eye(12, k=1), sites, sites).to_csv(tmp_path / "matrix.csv")
    inputs = ["--response", tmp_path / "reefs.csv", "--columns", "cover", "--out", tmp_path / "out"]
    matrix = ["--connectivity", tmp_path / "matrix.csv", "--process", "downstream"]
    for source in (matrix, ["--time", "year"], ["--sites", tmp_path / "reefs.csv"]):
        assert flowgraph("predict", *source, *inputs).stderr == ""
        assert 5 < gpd.read_file(tmp_path / "out" / "predictions.gpkg")["mean"].iloc[5] < 8


@pytest.mark.usefixtures("no_pictures")
def test_repeated_rows_are_visits_with_their_own_trials(tmp_path):
    rng, trout = np.random.default_rng(0), fg.datasets.doubs().fish["Tru"].iloc[:40]
    visits = pd.DataFrame({"site": np.tile(trout.index, 2), "casts": rng.integers(3, 9, 80)})
    visits = visits.assign(caught=rng.binomial(visits["casts"], np.tile(0.1 + trout / 6, 2))).sample(
        frac=1, random_state=0
    )
    visits.to_csv(tmp_path / "visits.csv", index=False)
    flags = ["--response", tmp_path / "visits.csv", "--columns", "caught", "--family", "binomial", "--trials", "casts"]
    written = predict(tmp_path / "out", *RIVER, *flags)
    assert written["lower"].min() > 0 and written["upper"].max() < 1
    checked = pd.read_csv(tmp_path / "out" / "cross_validation.csv")
    assert checked.groupby("site")["observed"].agg(list).equals(visits.groupby("site")["caught"].agg(list))
    assert "80 visits to 40 sites" in (tmp_path / "out" / "predictions.html").read_text(encoding="utf-8")

    placed = visits.join(fg.datasets.doubs().sites[["x", "y"]], on="site")
    placed.to_csv(tmp_path / "placed.csv", index=False)
    in_one_file = [*RIVER[:2], "--sites", tmp_path / "placed.csv", "--site-id", "site", *flags[2:]]
    np.testing.assert_allclose(predict(tmp_path / "out", *in_one_file)["mean"], written["mean"], atol=2e-3)
    placed.assign(x=placed["x"] + (placed.index == 3)).to_csv(tmp_path / "placed.csv", index=False)
    assert "different places: S04" in flowgraph("predict", *in_one_file, "--out", tmp_path, status=2).stderr


@pytest.mark.parametrize(
    ("command", "name"),
    [("predict", "cross_validation.csv"), ("predict", "predictions.html"), ("check", "problems.png")],
)
def test_the_users_own_files_are_never_overwritten(tmp_path, command, name):
    (tmp_path / name).write_text("fold,score")
    result = flowgraph(command, *RIVER, *(TROUT if command == "predict" else []), "--out", tmp_path, status=2)
    assert f"overwrite {name}" in result.stderr
    assert contents(tmp_path) == {name: b"fold,score"}


@pytest.mark.usefixtures("no_pictures")
def test_a_ssn_folder_brings_its_sites_and_points(tmp_path):
    doubs, folder = fg.datasets.doubs(), tmp_path / "doubs.ssn"
    folder.mkdir()
    sites = gpd.GeoDataFrame({"pid": range(92), "size": np.log1p(doubs.environment["Das"].to_numpy())})
    sites = sites.set_geometry(gpd.points_from_xy(doubs.sites["x"], doubs.sites["y"]), crs=32631)
    doubs.streams.set_crs(32631).to_file(folder / "edges.gpkg")
    sites.iloc[:80].to_file(folder / "sites.gpkg")
    sites.iloc[80:].drop(columns="size").to_file(folder / "preds.gpkg")
    written = predict(tmp_path / "out", "--streams", folder, "--columns", "size", "--process", "both")
    assert written["pid"].tolist() == list(range(80, 92)) and written["mean"].notna().all()
