"""Sphinx's settings. The site's contents come from the links in index.md, and its reference from the package."""

import inspect
import re
import shutil
from pathlib import Path

import typer
from sphinx.application import Sphinx

import flowgraph as fg
from flowgraph.cli import app

project, release = "flowgraph", fg.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", "flowgraph", False
html_static_path, html_css_files = ["style"], ["manual.css"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # `make outputs` stores them, so that the tutorials can be read in the repository too.
autodoc_typehints, autodoc_member_order, default_role = "none", "groupwise", "code"
napoleon_use_rtype = napoleon_use_param = smartquotes = False
napoleon_custom_sections = [("Attributes", "params_style")]
rst_prolog = ".. |colon| unicode:: U+003A\n   :ltrim:\n"

_GENERATED = Path(__file__).with_name("reference")
# The page of a public name, by the start of its module's.
_PAGES = {
    "Whole jobs": ("analysis", "report"),
    "Graphs and processes": ("graph", "sources", "processes"),
    "Tables": ("tables",),
    "Tests of direction and scale": ("models.inference",),
    "Ordination and selection": ("models.ordination", "models.selection"),
    "Mixed models": ("models.mixed",),
    "Eigenvectors": ("eigen",),
    "Spatial weights and autocorrelation": ("spatial",),
    "Errors and warnings": ("core",),
}


def _names_pages() -> dict[str, str]:
    pages = {title: f"{title}\n{'=' * len(title)}\n\n.. currentmodule:: flowgraph\n" for title in _PAGES}
    for name in sorted(set(fg.__all__) - {"datasets"}, key=str.lower):
        value = getattr(fg, name)
        (title,) = [title for title in _PAGES if value.__module__.removeprefix("flowgraph.").startswith(_PAGES[title])]
        if not inspect.isclass(value):
            pages[title] += f"\n.. autofunction:: {name}\n"
        elif issubclass(value, Exception):
            pages[title] += f"\n.. autoexception:: {name}\n"
        else:  # Users build no other class themselves, so its constructor is not shown.
            shown = name if value is fg.SpatialWeights else f"{name}()"
            pages[title] += f"\n.. autoclass:: {shown}\n   :members:\n   :inherited-members:\n"
    pages["Example data"] = "Example data\n============\n\n.. automodule:: flowgraph.datasets\n   :members:\n"
    return {f"{title.lower().replace(' ', '-')}.rst": text for title, text in pages.items()}


def _flags_page() -> str:
    lines = ["# Commands and flags"]
    for name, command in typer.main.get_command(app).commands.items():
        lines += ["", f"## flowgraph {name}", "", "```text", inspect.cleandoc(command.help).replace("\b\n", ""), "```"]
        groups: dict[str, list[str]] = {}
        for flag in command.params:
            value = "" if flag.is_flag else f" {flag.metavar or flag.type.name.upper()}"
            default = "" if flag.default in (None, False) else f" By default `{flag.default}`."
            text = (flag.help or "").replace("|", "\\|").replace("<", "&lt;").replace("*", "\\*")
            shown = f"{flag.opts[0]}{value}".replace("|", "\\|")
            groups.setdefault(flag.rich_help_panel or "Output", []).append(f"| `{shown}` | {text}{default} |")
        for group, rows in groups.items():
            lines += ["", f"| {group} | |", "|---|---|", *rows]
    return "\n".join(lines) + "\n"


def _add_contents(_: Sphinx, name: str, source: list[str]) -> None:
    """Plain links read well in the repository, and Sphinx needs the same as a table of contents."""
    if name == "index":
        parts = re.findall(r"^## (.*)\n((?s:.*?))(?=^## |\Z)", source[0], re.MULTILINE)
        trees = [(f":caption: {title}\n", re.findall(r"^- \[.*?\]\(([^)#]+)\)", text, re.M)) for title, text in parts]
    elif name == "api":
        trees = [("", [f"reference/{page}" for page in [*_names_pages(), "flags.md"]])]
    elif name == "validation/index":
        trees = [("", list(dict.fromkeys(re.findall(r"\]\((\w+\.md)\)", source[0]))))]
    else:
        return
    for caption, pages in trees:
        options = ":maxdepth: 2\n" if name == "api" else f":hidden:\n{caption}"
        source[0] += f"\n```{{toctree}}\n{options}\n" + "\n".join(pages) + "\n```\n"


def _keep_colons(_app: Sphinx, what: str, _name: str, _object: object, _options: object, lines: list[str]) -> None:
    """Napoleon would take what stands before a colon in a property's first line for its type."""
    if what == "property" and lines:
        lines[0] = lines[0].replace(": ", " |colon| ")


def setup(sphinx: Sphinx) -> None:
    shutil.rmtree(_GENERATED, ignore_errors=True)
    _GENERATED.mkdir()
    for name, text in (_names_pages() | {"flags.md": _flags_page()}).items():
        (_GENERATED / name).write_text(text, encoding="utf-8")
    sphinx.connect("source-read", _add_contents)
    sphinx.connect("autodoc-process-docstring", _keep_colons, priority=100)
