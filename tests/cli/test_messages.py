import ast
import re
from pathlib import Path

import pytest

import flowgraph as fg
from flowgraph.cli.messages import PYTHON, with_flags
from tests import interface


@pytest.mark.parametrize(
    ("library", "command"),
    [
        ('Bad. Pass cycles="break", max_snap=20 or k=.', "Bad. Pass --cycles break, --max-snap 20 or --k."),
        ("It is past max_snap. Raise max_snap.", "It is past --max-snap. Raise --max-snap."),
        ("No edges. For a table, use FlowGraph.from_edges.", "No edges. For a table, use --edges."),
        ("Too big. Pass sparse=True. Or use aem(k=).", "Too big. Or use --k."),
        ("No CRS. Give it with lines.set_crs(...), or restore the .prj file.", "No CRS. Restore the .prj file."),
        ('Mixed. Use names_from=["a b", "unit"].', 'Mixed. Use --names-from "a b" --names-from unit.'),
        ("Turned. Give transpose=True.", "Turned. Give --transpose."),
        ("Bad weights. Give a Series, or the name of a column.", "Bad weights. Give the name of a column."),
        ("Ties. Give a threshold, or use pvr().", "Ties. Give a threshold."),
        ("No labels. Name them; site_id=False says that there are none.", "No labels. Name them."),
        (
            'Long. Use fg.read_table("a.csv", columns="Total P", decimal=",").',
            'Long. Use --columns "Total P" --decimal ,.',
        ),
    ],
)
def test_advice_names_the_flags(library, command):
    assert with_flags(library) == command


def test_users_labels_are_not_taken_for_python():
    message = "Left out 3 sites. They are log(x), Temp.max(C), St.1 and pH (lab) of my.file.csv, where p = 0.3."
    assert with_flags(message) == message


def messages():
    """The file and the text of every error and warning that is spelled out where it is given, with X for its values."""
    package = Path(fg.__file__).parent
    for file in sorted(package.rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and re.search("Error$|^warn$|^Finding$", getattr(node.func, "id", "")):
                for text in node.args:
                    parts = text.values if isinstance(text, ast.JoinedStr) else [text]
                    words = "".join(str(part.value) if isinstance(part, ast.Constant) else "X" for part in parts)
                    if " " in words:
                        yield file.relative_to(package).as_posix(), words


def test_no_message_of_the_package_sends_a_user_of_the_command_to_python():
    flags = {name.split()[-1] for name in interface.flags()}
    every = list(messages())
    assert len(every) > 300
    for file, message in every:
        cause, *advice = re.split(r"(?<=[.?])\s+(?=[A-Z-])", shown := with_flags(message))
        assert set(re.findall(r"--[a-z][a-z-]*", shown)) <= flags, (file, shown)
        assert not any(map(PYTHON.search, advice)), (file, shown)
        # What reads files may name a wrong type, which only Python can hand it, but no call or argument.
        if re.match("sources/|analysis/|tables/(?!align)", file):
            assert not PYTHON.search(re.sub(r"FlowGraph|(Geo)?(DataFrame|Series)", "", cause)), (file, shown)
