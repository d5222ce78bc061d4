"""Dates or numbers to a one-way chain of sites."""

import numpy as np
import pandas as pd

from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.types import FilePath, Table
from flowgraph.network.kind import Kind
from flowgraph.network.site_network import SiteNetwork
from flowgraph.plot.scene import Style
from flowgraph.tables.align import as_table
from flowgraph.tables.dates import parse_dates
from flowgraph.tables.files import existing_path, is_path
from flowgraph.tables.labels import check_unique, label_order
from flowgraph.tables.names import name_key
from flowgraph.tables.points import index_by_site
from flowgraph.tables.read import read_sites

TIMES = Kind(
    "times",
    "a time series",
    Style("timeline"),
    processes=("tail_up",),
    dated=True,
    no_direction="A time series has no confluence, so likeness along it is the same forwards and backwards.",
)

_WHOLE_TIMES = ("time", "date", "datetime", "timestamp", "sampledate", "eventdate")
_PARTS_OF_TIMES = ("year", "month", "week", "day", "hour")


def time_network(times: FilePath | Table, *, site_id: str | None = None) -> SiteNetwork:
    """See `FlowGraph.from_times`. A bare sequence labels its sites by their times, or by position if times repeat."""
    table, given = _sites_and_times(times, site_id)
    check_unique(table.index, "the times")
    if not len(table):
        raise InputError("There are no times. Give a date or a number for each site.")
    if (missing := given.isna() | given.isin(["", np.inf, -np.inf])).any():
        raise InputError(
            f"{counted(missing.sum(), 'site')} with no time: {listed(table.index[missing])}. "
            "Give each a date or a number, or leave it out."
        )
    values = _as_times(given)
    site_nodes, moments = pd.factorize(values, sort=True)
    if len(moments) < 2:
        raise InputError(f"Every site has the same time, {moments[0]}, so none comes before another.")
    steps = moments[1:] - moments[:-1]
    lengths = steps / pd.Timedelta(days=1) if steps.dtype.kind == "m" else steps

    # A node bears the label of its site, or the first label of several.
    order = label_order(table.index)
    nodes = table.index[order[np.unique(site_nodes[order], return_index=True)[1]]].to_flat_index().rename(None)
    edges = pd.DataFrame({"length": np.asarray(lengths, dtype=np.float64)})
    tails = np.arange(len(nodes) - 1)
    return SiteNetwork(TIMES, nodes, tails, tails + 1, edges, table.assign(time=values), site_nodes.astype(np.int64))


def _sites_and_times(times: FilePath | Table, site_id: str | None) -> tuple[pd.DataFrame, pd.Index]:
    if isinstance(times, pd.Series):
        if isinstance(times.index, pd.DatetimeIndex | pd.PeriodIndex) and times.dtype.kind in "fiu":
            warn("The numbers in the Series were taken as the times. To use the dates of its index, give .index.")
        return pd.DataFrame(index=times.index), pd.Index(times)
    if is_path(times):
        table = read_sites(existing_path(times), site_id=site_id)
    elif isinstance(times, pd.DataFrame):
        table = index_by_site(times, site_id, "the times")
    else:
        bare = times.to_frame(index=False) if isinstance(times, pd.Index) else as_table(times, "the times")
        if bare.shape[1] > 1:
            raise InputError(f"Give one time for each site, not an array of shape {bare.shape}.")
        given = pd.Index(bare.iloc[:, 0] if bare.size else []).rename("site")
        labels = given if given.is_unique and not given.hasnans else pd.RangeIndex(len(given), name="site")
        return pd.DataFrame(index=labels), given
    return table, _time_column(table)


def _time_column(table: pd.DataFrame) -> pd.Index:
    """The one column, or the labels, that holds the times."""
    columns = [pd.Index(column) for _, column in table.items() if column.dtype.name != "geometry"]
    choices = [*columns, table.index]
    for found in (
        [each for each in choices if name_key(each.name) in _WHOLE_TIMES or each.dtype.kind == "M"],
        [each for each in choices if name_key(each.name) in _PARTS_OF_TIMES],
        columns if len(columns) == 1 else [] if columns else [table.index],
    ):
        if len(found) > 1:
            raise InputError(
                f"The times could be in {listed([each.name for each in found])}. Keep one such column, with the "
                "whole date or time in it."
            )
        if found:
            return found[0]
    raise InputError(f"No times were found among the columns {listed(table.columns, 20)}. Call theirs time or date.")


def _as_times(given: pd.Index) -> pd.Index:
    """Numbers, timestamps or durations."""
    values = pd.Index(given.tolist()) if given.dtype in (object, "category") else given
    if isinstance(values, pd.PeriodIndex):
        return values.to_timestamp()
    if values.dtype.kind in "mM":
        return values
    if values.dtype.kind not in "fiu":
        text = values.astype(str).str.strip()
        numbers = pd.to_numeric(text.to_numpy(dtype=object), errors="coerce")
        if not np.isfinite(numbers).all():
            if 2 * np.isfinite(numbers).sum() > len(numbers):
                raise InputError(
                    f"The times are numbers, but for {listed(text[~np.isfinite(numbers)])}. Correct those."
                )
            return parse_dates(text.tolist(), "the times")
        values = pd.Index(numbers)
    if ((values >= 1800_01_01) & (values <= 2200_01_01) & (values % 1 == 0)).all():
        dates = pd.to_datetime(values.astype(np.int64).astype(str), format="%Y%m%d", errors="coerce")
        if not dates.hasnans:
            warn(f"Times such as {values[0]} were read as dates ({dates[0]:%Y-%m-%d}), with intervals in days.")
            return dates
    return values.astype(np.float64 if values.dtype.kind == "f" else np.int64)
