"""The measurements in the rdb files of the U.S. Geological Survey that have a column for each parameter."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from flowgraph.tables.cells import Cells
from flowgraph.tables.numbers import Text, matches

# A series of daily or instantaneous values (its own number, the parameter, a statistic), or a parameter of samples.
_VALUES = re.compile(r"\d+_(\d{5}(?:_\d{5})?)|(p\d{5})", re.IGNORECASE)
_KEPT = ("site_no", "datetime", "sample_dt", "sample_tm", "medium_cd")


def rdb_measurements(cells: Cells) -> Text | None:
    """The site, the time and the values of each row, or None if this is no such file.

    Each site of a download has a header of its own, with its own series' numbers, so the columns are named by
    parameter. A remark that a value is a limit is put in front of it.
    """
    if not any(row[:2] == ["agency_cd", "site_no"] for row in cells.head):
        return None
    text = cells.grid.written()
    grid, agencies = pd.DataFrame(text.arrays()), text.columns["0"]
    is_header, is_data = matches(agencies, "agency_cd"), ~matches(agencies, r"agency_cd|#.*|\d+s")
    sections = []
    for row, following in zip(starts := np.flatnonzero(is_header), [*starts[1:], len(grid)], strict=True):
        rows = grid.iloc[row:following][is_data[row:following]].set_axis(grid.iloc[row].tolist(), axis=1)
        section = {title: rows[title] for title in _KEPT if title in rows}
        for match in filter(None, map(_VALUES.fullmatch, rows.columns)):
            # A value may be marked as estimated, an average, contaminated, the most probable, or faint radiation.
            values = rows[match[0]].str.replace(r"^[EAVSR] +", "", regex=True)
            for remarks in (rows[title] for title in (f"{match[0]}_cd", f"r{match[0][1:]}") if title in rows):
                for sign in "<>":
                    values = values.mask(remarks.str.contains(sign) & (values != ""), sign + values)
                if match[2]:  # A sample's remark stands in for a value that it lacks, so that the gap is counted.
                    values = values.mask(values == "", remarks)
            title = match[1] or match[2]
            section[match[0] if title in section else title] = values  # A second sensor keeps its number.
        sections.append(pd.DataFrame(section))
    table = pd.concat(sections).fillna("")
    if not len(table) or set(table.columns) <= set(_KEPT):
        return None
    columns = {title: pa.chunked_array([pa.array(column.tolist(), pa.string())]) for title, column in table.items()}
    return Text(text.name, columns, text.lines[table.index], ",")  # The USGS always writes a decimal point.


def parameter_columns(titles: list[str]) -> list[str]:
    """Those columns of `rdb_measurements` that hold values."""
    return [title for title in titles if title not in _KEPT]
