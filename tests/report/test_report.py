import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import flowgraph as fg
from flowgraph.report.methods import methods_paragraph
from flowgraph.report.staging import staged
from tests import oracles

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
    assert sections == ["finding", "maps", "selection", "partition", "warnings", "methods"]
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


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
def test_the_page_shows_in_a_browser(report, tmp_path):
    # A page around the report asks the browser what it made of it.
    probe = tmp_path / "probe.html"
    probe.write_text(
        f'<iframe src="{report.as_uri()}" onload="const page = this.contentDocument; document.body.textContent = '
        "JSON.stringify([page.title, [...page.images].map(image => image.naturalWidth), page.body.innerText])"
        '"></iframe>'
    )
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync allow-file-access-from-files dump-dom"
    flags += " no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = ["chromium", *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    dom = subprocess.run([*command, probe.as_uri()], capture_output=True, text=True, check=True, timeout=180).stdout
    title, widths, text = json.loads(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1])
    assert title == "flowgraph report"
    assert len(widths) == 3
    assert min(widths) > 300
    assert "The downstream process (with the flow) explains" in text
    assert "&lt;script&gt;" in text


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
