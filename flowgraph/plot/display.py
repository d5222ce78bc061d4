"""A result as a short HTML summary, for notebooks. Nothing here loads matplotlib."""

from collections.abc import Mapping
from html import escape

import numpy as np
import pandas as pd

_MOST_ROWS = 20
_MOST_COLUMNS = 12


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
