import re
import shutil
from base64 import b64decode
from io import BytesIO
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from matplotlib import colormaps
from matplotlib.image import imread

import flowgraph as fg
from flowgraph.report.methods import methods_paragraph
from flowgraph.report.staging import staged
from tests import oracles
from tests.report.browser import chromium

HOSTILE = ["<script>document.title='broken'</script>", "=1+1", r"$\frac$", "fid", "FID"]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    edges = oracles.random_river(40)
    labels = dict(enumerate([*HOSTILE, *(f"s{number}" for number in range(35))]))
    graph = fg.FlowGraph.from_edges(edges, {label: node for node, label in labels.items()})
    signal = graph.aem().vectors.iloc[:, :1].to_numpy()
    response = pd.DataFrame(20 * signal + np.random.default_rng(0).normal(size=(40, 5)), graph.sites.index, HOSTILE)
    with pytest.warns(fg.FlowGraphWarning, match="Left out 1 site"):
        analysis = fg.analyze(graph, response.iloc[1:], permutations=99, seed=7)
    return fg.write_report(analysis, tmp_path_factory.mktemp("report"))


def test_the_page_opens_with_the_finding_and_ends_with_the_methods(report):
    page = report.read_text(encoding="utf-8")
    sections = re.findall(r'<section id="(\w+)"', page)
    assert sections == ["finding", "maps", "ecology", "selection", "partition", "warnings", "methods"]
    methods = page.partition('id="methods"')[2]
    facts = ["39 sites", "1 further site", "weight of 1", "99 permutations", "seed 7", "Ecological Modelling 215"]
    for fact in (*facts, fg.__version__):
        assert fact in methods
    assert not re.search(r'(src|href)="(?!data:|#)', page)


def test_users_text_stays_text(report):
    page = report.read_text(encoding="utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert "\n=1+1" not in report.with_name("eigenvectors.csv").read_text(encoding="utf-8")
    assert fg.read_table(report.with_name("eigenvectors.csv")).index[:4].tolist() == HOSTILE[1:]
    assert {"downstream_fitted_fid", "downstream_fitted_FID_"} <= set(gpd.read_file(report.with_name("sites.gpkg")))


def test_every_citation_has_its_reference(report):
    methods, _, works = report.read_text(encoding="utf-8").partition('id="methods"')[2].partition("<ul")
    cited = re.findall(r"([A-Z][\w-]+)(?: et al\.| and [\w-]+)? (\d{4})[;)]", methods)
    assert len(cited) > 4
    for author, year in cited:
        assert re.search(rf"{author}[^<]*\({year}\)", works)


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
def test_pointing_at_a_site_shows_its_label_and_values_with_no_network(report, tmp_path):
    doubs = fg.datasets.doubs()
    river = fg.FlowGraph.from_streams(doubs.streams, doubs.sites)
    # One site stands out, so it can be found in the picture by its colour alone.
    depth = pd.Series(np.linspace(1, 2, 92), doubs.sites.index, name="depth")
    depth["S80"] = 12.25
    prediction = fg.predict(river, depth, at=["S01"], process="downstream")
    with chromium(tmp_path / "profile") as page:
        page.open(report)
        assert page.value("document.title") == "flowgraph report"
        assert page.value("document.querySelector('.answers').getBoundingClientRect().bottom") < 700
        assert page.point("#maps img", 0.001, 0.001) == []
        spot = page.value(
            "[...document.querySelectorAll('.spot')].find(spot => spot.textContent.startsWith('=1+1')).style.cssText"
        )
        (label,) = page.point("#maps img", *(float(share) / 100 for share in re.findall(r"[\d.]+", spot)))
        assert label.startswith("=1+1") and HOSTILE[0] in label

        page.open(fg.write_report(prediction, tmp_path))
        image = imread(BytesIO(b64decode(page.value("document.querySelector('#maps img').src").partition(",")[2])))
        height, width, _ = image.shape
        without_key = image[:, : int(0.7 * width)]
        rows, columns = np.nonzero(np.abs(without_key - colormaps["viridis"](1.0)).max(axis=2) < 0.02)
        (label,) = page.point("#maps img", columns.mean() / width, rows.mean() / height)
        assert label.split() == ["S80", "Observed", "12.25"]
        assert all(url.startswith(("file:", "data:")) for url in page.requests)


def test_a_move_that_fails_puts_the_earlier_files_back(tmp_path, monkeypatch):
    (tmp_path / "b").write_text("old")
    (tmp_path / "outdated").write_text("old")
    move = Path.replace

    def locked(source, target):
        if source.parent.name == "new" and source.name == "c":
            raise PermissionError(13, "Permission denied")
        return move(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(fg.InputError, match="Permission denied"), staged(tmp_path, ["outdated"]) as scratch:
        for name in "abc":
            (scratch / name).write_text("new")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"b": "old", "outdated": "old"}


@pytest.mark.parametrize(("time", "period"), [(None, "all the times"), ([0, 1], "the period “0, 1”")])
def test_the_methods_name_the_period_of_the_currents(time, period):
    sites = pd.DataFrame({"lon": [-141.0, -137, -133, -139, -135], "lat": [11.0, 9, 13, 15, 17]})
    winds = fg.FlowGraph.from_currents(fg.datasets.folder() / "trade_winds" / "coads.nc", sites, time=time)
    paragraph = methods_paragraph(fg.analyze(winds))
    assert paragraph.count("averaged over") == 1 and f"averaged over {period}" in paragraph
