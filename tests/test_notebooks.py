"""The notebooks run, and what is stored of them is fit to be read in the repository."""

import base64
import io
import re

import nbformat
import pytest
from PIL import Image

from docs.notebooks import FOLDER, IMAGES, execute, pictures

NAMES = ["river", "currents", "phylogeny", "choosing", "terrain"]
# Two folders from the root or from home, or a Windows drive; but no HTML tag, address or fraction.
ABSOLUTE_PATH = re.compile(r"(?<![\w<:/.])~?/[\w.-]+/[\w.-]+|\b[A-Za-z]:\\\w")


def stored(name):
    return nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def words(cell):
    """All the text of a cell's outputs."""
    streams = [output.get("text", "") for output in cell.outputs]
    rich = [text for output in cell.outputs for kind, text in output.get("data", {}).items() if kind.startswith("text")]
    return "\n".join(streams + rich)


def outline(notebook):
    return [(len(pictures(cell)), words(cell).count("Warning: ")) for cell in code_cells(notebook)]


def test_no_notebook_is_left_out():
    assert {path.stem for path in (FOLDER).glob("*.ipynb")} == set(NAMES)


@pytest.mark.parametrize("name", NAMES)
def test_a_run_gives_as_many_pictures_and_warnings_as_are_stored(name, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    assert outline(execute(FOLDER / f"{name}.ipynb")) == outline(stored(name))


@pytest.mark.parametrize("name", NAMES)
def test_the_stored_outputs_are_of_one_clean_run(name):
    notebook = stored(name)
    nbformat.validate(notebook)
    cells = code_cells(notebook)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    for cell in cells:
        assert pictures(cell) or ".plot(" not in cell.source
        assert not [output for output in cell.outputs if output.output_type == "error" or "stderr" in output.values()]
        assert not ABSOLUTE_PATH.findall(cell.source + words(cell))
        assert "execution" not in cell.metadata
    assert sum(len(pictures(cell)) for cell in cells) >= 5


@pytest.mark.parametrize("name", NAMES)
def test_the_links_lead_somewhere(name):
    targets = [target for cell in stored(name).cells for target in re.findall(r"\]\((\.\./[^)#]+)", cell.source)]
    assert targets and all((FOLDER / target).exists() for target in targets)


def test_the_picture_of_the_readme_has_its_source_in_a_notebook():
    (cell,) = [cell for cell in stored("river").cells if cell.metadata.get("image") == "doubs.png"]
    (data,) = pictures(cell)
    with Image.open(IMAGES / "doubs.png") as image:
        assert image.size == Image.open(io.BytesIO(base64.b64decode(data["image/png"]))).size
