"""Run the notebooks and store their outputs, with nothing that belongs to one run or one machine: `make outputs`."""

import base64
import io
import os
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbformat import NotebookNode
from PIL import Image

FOLDER = Path(__file__).with_name("tutorials")
IMAGES = Path(__file__).with_name("images")


def execute(path: Path) -> NotebookNode:
    """The notebook with fresh outputs, less the progress bars."""
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=600, record_timing=False, coalesce_streams=True).execute()
    notebook.metadata = {"kernelspec": notebook.metadata.kernelspec, "language_info": {"name": "python"}}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if not is_progress_bar(output)]
    return notebook


def is_progress_bar(output: NotebookNode) -> bool:
    """A bar is a widget, or else goes to standard error. The notebooks print their warnings, so those stay."""
    return output.get("name") == "stderr" or "application/vnd.jupyter.widget-view+json" in output.get("data", {})


def pictures(cell: NotebookNode) -> list[NotebookNode]:
    """The `data` of each output that is a picture."""
    return [output.data for output in cell.get("outputs", []) if "image/png" in output.get("data", {})]


def shrunk(png: bytes) -> bytes:
    """The picture in 256 colours, which keeps the notebook small."""
    smaller = io.BytesIO()
    image = Image.open(io.BytesIO(png)).convert("RGB")
    image.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=1).save(smaller, "png", optimize=True)
    return smaller.getvalue()


def refresh(path: Path) -> None:
    """Rewrite the notebook. A cell whose metadata name an `image` also gives that file of the manual."""
    notebook = execute(path)
    for cell in notebook.cells:
        for data in pictures(cell):
            png = base64.b64decode(data["image/png"])
            data["image/png"] = base64.b64encode(shrunk(png)).decode()
            if "image" in cell.metadata:
                (IMAGES / cell.metadata["image"]).write_bytes(png)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    os.environ.pop("MPLBACKEND", None)  # Any other than the kernel's own would store no picture.
    for name in sys.argv[1:] or sorted(FOLDER.glob("*.ipynb")):
        refresh(Path(name))
