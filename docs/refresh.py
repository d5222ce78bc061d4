"""Run the examples in the manual's pages and write their outputs back: `make outputs`.

A ``python`` block runs as a notebook's cell does. What it prints, its warnings and the value of its last line stand in
the ``text`` block after it, and its figure is saved as the picture that follows it. In a ``console`` block, each
``$ flowgraph`` line is followed by what it prints; if the block ends in ``...``, only by the first few paragraphs.
"""

import ast
import contextlib
import io
import re
import shlex
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from typer.testing import CliRunner

import flowgraph as fg
from flowgraph.cli import app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), *sorted((ROOT / "docs").glob("validation/*.md"))]
EXAMPLE = re.compile(
    r"^```(?P<language>python|console)\n(?P<code>(?s:.*?))^```\n"
    r"(?:\n```text\n(?s:.*?)^```\n)?(?P<picture>\n!\[[^\]]*\]\((?P<file>[^)]+)\)\n)?",
    re.MULTILINE,
)
_PARAGRAPHS = 5
_TABLES = ("display.width", 110, "display.max_columns", 12, "display.max_rows", 20, "display.precision", 3)


def with_outputs(page: Path, *, save_pictures: bool = False) -> str:
    """The page's text after its examples have run, in a folder that holds only the example data."""
    namespace: dict[str, object] = {}

    def rerun(example: re.Match[str]) -> str:
        code, picture = example["code"], example["picture"] or ""
        if example["language"] == "console":
            return f"```console\n{_run_commands(code)}```\n{picture}"
        printed = _run_cell(code, page.name, namespace)
        if picture and save_pictures:
            plt.gcf().savefig(page.parent / example["file"], dpi=90, bbox_inches="tight", metadata={"Software": None})
        assert plt.get_fignums() or not picture, f"An example in {page.name} draws nothing for {example['file']}."
        plt.close("all")
        return f"```python\n{code}```\n" + (f"\n```text\n{printed}```\n" if printed else "") + picture

    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), pd.option_context(*_TABLES):
        shutil.copytree(ROOT / "data", "data")
        return EXAMPLE.sub(rerun, text)


def _run_cell(code: str, name: str, namespace: dict[str, object]) -> str:
    cell, printed = ast.parse(code), io.StringIO()
    last = cell.body.pop().value if isinstance(cell.body[-1], ast.Expr) else ast.parse("None", mode="eval").body
    with contextlib.redirect_stdout(printed), warnings.catch_warnings():
        warnings.simplefilter("always", fg.FlowGraphWarning)
        warnings.showwarning = _show_warning
        exec(compile(cell, name, "exec"), namespace)
        value = eval(compile(ast.Expression(last), name, "eval"), namespace)
        is_drawing = isinstance(value.flat[0] if isinstance(value, np.ndarray) else value, Artist)
        if value is not None and not is_drawing:
            print(repr(value.item() if isinstance(value, np.generic) else value))
    return _tidy(printed.getvalue())


def _show_warning(message: Warning, category: type[Warning], *_: object, **__: object) -> None:
    if category is fg.FlowGraphWarning:
        print(f"FlowGraphWarning: {message}")


def _run_commands(block: str) -> str:
    written = []
    for command in re.findall(r"^\$ (?:.*\\\n)*.*\n", block, re.MULTILINE):
        written.append(command)
        program, *arguments = shlex.split(command[2:].replace("\\\n", " "), comments=True)
        if program == "flowgraph":
            result = CliRunner().invoke(app, arguments, catch_exceptions=False)
            assert result.exit_code == 0 or command.rstrip().endswith("# fails"), result.output
            written.append(_tidy(result.output))
    if not block.endswith("...\n"):
        return "".join(written)
    return "\n\n".join("".join(written).split("\n\n")[:_PARAGRAPHS]).rstrip() + "\n...\n"


def _tidy(printed: str) -> str:
    return "".join(f"{line.rstrip()}\n" for line in printed.splitlines())


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for path in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        if EXAMPLE.search(path.read_text(encoding="utf-8")):
            path.write_text(with_outputs(path, save_pictures=True), encoding="utf-8")
