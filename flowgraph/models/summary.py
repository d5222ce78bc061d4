"""One description of a result serves both the terminal and the notebook."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from flowgraph.plot.display import html_summary

Summary = tuple[str, Mapping[str, object], pd.DataFrame | None]


class Result:
    """An immutable result that prints as its `_summary`: a title, some named facts and a table."""

    def _keep(self, **members: Any) -> None:
        """Set members while the result is being built."""
        vars(self).update(members)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A {type(self).__name__} cannot be changed; compute a new one.")

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        title, facts, table = self._summary()
        lines = [title, *(f"  {name}: {_text(value)}" for name, value in facts.items())]
        if table is not None and len(table):
            lines.append(table.to_string(max_rows=30, float_format=_text))
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return html_summary(*self._summary())


def _text(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
