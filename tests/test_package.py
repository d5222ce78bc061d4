"""The package as it is imported and installed."""

import ast
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import flowgraph as fg
from tests.support import ROOT

HEAVY = "geopandas shapely pyproj matplotlib networkx momepy libpysal xarray dendropy statsmodels joblib jinja2 typer"


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True, **options).stdout


def test_heavy_packages_load_only_when_used():
    loaded = python(
        "import sys, flowgraph as fg\n"
        "basis = fg.FlowGraph.from_edges([(n, n // 2) for n in range(1, 20)]).aem()\n"
        "fg.select(basis.vectors.iloc[:, :2] + 1, basis, seed=0)\n"
        "print(*sys.modules)"
    )
    assert not set(loaded.split()) & set(HEAVY.split())
    assert "numpy" not in python("import sys, flowgraph.cli; print(*sys.modules)").split()


def test_type_checkers_see_the_names_that_users_get():
    stub = ast.parse(Path(fg.__file__).with_suffix(".pyi").read_text())
    declared = {
        alias.asname: node.module for node in stub.body if isinstance(node, ast.ImportFrom) for alias in node.names
    }
    assert sorted(declared) == fg.__all__
    for name in set(fg.__all__) - {"datasets"}:
        assert getattr(fg, name).__module__ == declared[name]


@pytest.mark.parametrize("name", fg.__all__)
def test_every_public_name_is_documented(name):
    assert getattr(fg, name).__doc__


def test_the_demo_runs_from_a_wheel(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=ROOT, capture_output=True, check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    printed = python(
        "import sys; sys.path.insert(0, 'site')\n"
        "import flowgraph as fg; print(fg.datasets.folder().resolve())\n"
        "from flowgraph.cli import app; app(['demo'])",
        cwd=tmp_path,
    )
    assert Path(printed.splitlines()[0]) == (tmp_path / "site" / "flowgraph" / "data").resolve()
    assert (tmp_path / "flowgraph-demo" / "report.html").exists()
