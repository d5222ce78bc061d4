"""What the results of the whole jobs share."""

import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING

import pandas as pd

from flowgraph.core.result import Result, detached

_WIDTH = 100


class Outcome(Result):
    """A result whose fields are tables and dicts. Each is handed out as a copy, so that it cannot be changed."""

    if not TYPE_CHECKING:  # A type checker would take it to mean that any attribute exists.

        def __getattribute__(self, name: str) -> object:
            value = super().__getattribute__(name)
            return value if name.startswith("_") else _copy(value)


def _copy(value: object) -> object:
    if isinstance(value, pd.DataFrame | pd.Series):
        return detached(value)
    return {key: _copy(each) for key, each in value.items()} if isinstance(value, dict) else value


def wrapped(paragraphs: Iterable[str], indent: str = "") -> list[str]:
    """Paragraphs in lines that suit a terminal."""
    options = {"initial_indent": indent, "subsequent_indent": indent}
    return [textwrap.fill(paragraph, _WIDTH, break_on_hyphens=False, **options) for paragraph in paragraphs]  # type: ignore[arg-type]
