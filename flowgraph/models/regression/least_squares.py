"""The least-squares core, which lives in `flowgraph.tables.least_squares`."""

from flowgraph.core.tolerances import ALIASED, NEGLIGIBLE
from flowgraph.tables.least_squares import centre, column_squares, f_ratio, project_out, span

__all__ = ["ALIASED", "NEGLIGIBLE", "centre", "column_squares", "f_ratio", "project_out", "span"]
