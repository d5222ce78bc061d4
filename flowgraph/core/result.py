"""What every result shares: it cannot be changed, and one description serves the terminal and the notebook."""

from collections.abc import Mapping
from html import escape
from typing import TypeVar

import numpy as np
import pandas as pd

Summary = tuple[str, Mapping[str, object], pd.DataFrame | None]
Labelled = TypeVar("Labelled", pd.DataFrame, pd.Series)

_MOST_ROWS = 20
_MOST_COLUMNS = 12
_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


class Result:
    """An immutable result that prints as its `_summary`: a title, some named facts and a table."""

    _printed_rows = 30

    def _keep(self, **members: object) -> None:
        """Set members while the result is being built."""
        vars(self).update(members)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A {type(self).__name__} cannot be changed; compute a new one.")

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        title, facts, table = self._summary()
        lines = [title, *(f"  {name}: {_text(value)}" for name, value in facts.items())]
        if table is not None and len(table) and self._printed_rows:
            lines.append(table.to_string(max_rows=self._printed_rows, float_format=_text))
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return html_summary(*self._summary())


def detached(table: Labelled) -> Labelled:
    """A table that its holder can change without changing `table`. From pandas 3 on, that copies no data."""
    return table.copy(deep=not _COPIES_ON_WRITE)


def html_summary(title: str, facts: Mapping[str, object], table: pd.DataFrame | None = None) -> str:
    """Write a title, a few named facts and a table as HTML, with all text escaped.

    A long or wide table shows its two ends and its size.
    """
    rows = "".join(
        f'<tr><th style="text-align:left">{escape(str(name))}</th>'
        f'<td style="text-align:left">{escape(_text(value))}</td></tr>'
        for name, value in facts.items()
    )
    parts = [f"<p><strong>{escape(title)}</strong></p>"]
    if rows:
        parts.append(f"<table>{rows}</table>")
    if table is not None and len(table):
        parts.append(_table(table))
    # Jupyter would typeset whatever lies between two dollar signs, unless one of these classes is around it.
    return f'<div class="flowgraph tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _table(table: pd.DataFrame) -> str:
    return table.to_html(
        max_rows=_MOST_ROWS,
        max_cols=_MOST_COLUMNS,
        show_dimensions="truncate",
        float_format=_text,
        na_rep="",
        border=0,
        escape=True,
    )


def _text(value: object) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:,.0f}" if 1e4 <= abs(float(value)) < 1e12 else f"{value:.4g}"
    return str(value)
