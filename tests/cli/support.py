import json

from typer.testing import CliRunner

from flowgraph.cli import app
from tests.support import DATA

DOUBS = DATA / "doubs"
RIVER = ["--streams", DOUBS / "streams.gpkg", "--sites", DOUBS / "sites.csv"]
QUICK = ["--permutations", 99]


def flowgraph(*arguments, status=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def run(out, *arguments):
    flowgraph("run", *arguments, "--out", out)
    return json.loads((out / "summary.json").read_text(encoding="utf-8"))


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}
