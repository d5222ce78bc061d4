"""Rows and columns that total or summarise the others, found by their arithmetic."""

import re
from collections.abc import Callable
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from flowgraph.core.errors import listed, warn
from flowgraph.core.tolerances import TIE
from flowgraph.core.types import FloatArray
from flowgraph.tables.names import names_labels
from flowgraph.tables.numbers import Text, is_number, matches

_PLAIN_NAME = re.compile(r"((grand|column) )?(totals?|totale|totaux|sum|summe|gesamt|mean|average):?", re.IGNORECASE)
_TOTAL = r"(.*[ _-])?((sub-?)?tota(l|ls|le|ux)|sum|summe|suma|somm[ae]|gesamt\w*|all|overall|[Σ∑])([ :_(-].*)?"
_MEAN = r"(.*[ _-])?(mean|average|avg|mittel(wert)?|moyenne|media|promedio|overall|all)([ :_(-].*)?"
_DEVIATION = r"s\.?d\.?|std?\.? ?(dev.*)?|standard dev.*"
# Each statistic and its usual labels. A real site is often the least or the greatest, so only the first three are
# looked for under other labels.
_STATISTICS: list[tuple[str, Callable[[FloatArray], float], str]] = [
    ("sum", np.sum, _TOTAL),
    ("mean", np.mean, _MEAN),
    ("standard deviation", lambda x: x.std(ddof=1), _DEVIATION),
    ("standard deviation", np.std, _DEVIATION),
    ("standard error", lambda x: x.std(ddof=1) / len(x) ** 0.5, r"s\.?e\.?m?|st(d|andard)\.? ?err.*"),
    ("variance", lambda x: x.var(ddof=1), "var(iance)?"),
    ("median", np.median, "m[eé]dian[ae]?"),
    ("minimum", np.min, r"min(imum|\.)?"),
    ("maximum", np.max, r"max(imum|\.)?"),
    ("count", len, "n|count"),
    ("count of presences", np.count_nonzero, "n|count|frequency|occurrences?|richness"),
]
_NAME = re.compile("|".join(["cv|range", *(labels for _, _, labels in _STATISTICS)]), re.IGNORECASE)
_MOST_ROWS = 10
_TESTED_COLUMNS = 12
_TESTED_ROWS = 40
# Agreement with the sum or the mean of this many rows is telling in a few columns.
_MANY_ROWS = 10_000
# How unlikely the agreement of a row must be, when its label is like any other, and when it stands out.
_CHANCE, _CHANCE_IF_ODD = 1e-5, 1e-2
# A total may miss the sum of its rounded parts by this share of all but the largest part.
_ROUNDING = 0.005


def without_summary_rows(text: Text) -> Text:
    """Leave out the summaries at either end of a table. One whose label could be a site's is only named."""
    count, columns = len(text.lines), list(text.columns.values())
    labels = next((cells for title, cells in text.columns.items() if names_labels(title)), columns[0])
    numeric = (title for title, x in text.columns.items() if x is not labels and any(map(is_number, x[:3].to_pylist())))
    sample = text.only(islice(numeric, _TESTED_COLUMNS if count < _MANY_ROWS else 4)).written()
    tested = [pc.replace_substring(cells, ",", ".") for cells in sample.columns.values()]
    values = [np.asarray(pc.if_else(matches(x, r"-?\d*\.?\d+"), x, None).cast(pa.float64())) for x in tested]
    are_numbered = all(map(str.isdigit, labels[1 : max(count // 2, 2)][:_TESTED_ROWS].to_pylist()))

    def is_odd(row: int) -> bool:
        return not (label := labels[row].as_py()) or (are_numbered and not is_number(label))

    def stands_out(row: int) -> bool:
        return is_odd(row) or _NAME.fullmatch(labels[row].as_py().rstrip(":")) is not None

    def statistic(row: int, body: slice, *, surely: bool = False) -> str | None:
        cells = [(cells[row].as_py(), x[row], x[body]) for cells, x in zip(tested, values, strict=True)]
        return _statistic(cells, labels[row].as_py().rstrip(":"), _CHANCE_IF_ODD if is_odd(row) else _CHANCE, surely)

    end = stop = count
    while stop > 1 and count - stop < _MOST_ROWS and stands_out(stop - 1):
        stop -= 1
        # One site may be called SD or Min, and happen to be that. Several in a row are not.
        end = stop if statistic(stop, slice(stop), surely=stop == count - 1 or is_odd(stop)) else end
    while end > 1 and _is_plainly_named(text, end - 1, labels):
        end -= 1
    start = int(end > 3 and stands_out(0) and statistic(0, slice(1, end), surely=True) is not None)
    if skipped := [*range(start), *range(end, count)]:
        described = [f"line {text.lines[row]:,} (a summary: {labels[row].as_py() or 'no label'})" for row in skipped]
        warn(f"Left out of {text.name}, as not being data: {listed(described, _MOST_ROWS)}.")
    found = {
        row: statistic(row, body) for row, body in ((end - 1, slice(start, end - 1)), (start, slice(start + 1, end)))
    }
    # A summary may have rows under it that no arithmetic explains, such as percentages.
    found |= {row: statistic(row, slice(start, row), surely=True) for row in range(max(end - 4, start + 3), end - 1)}
    doubts = [f"{labels[row]} is the {name} of the others" for row, name in found.items() if name]
    totals = np.flatnonzero(matches(labels, r"(.*[ _-])?(sub-?)?totals?([ :_-].*)?")[start:end]) + start
    if doubts := doubts or [f"{labels[row]} is called a total" for row in totals]:
        warn(f"In {text.name}, row {listed(doubts)}. If that is not a site, delete the row.")
    return text.where((np.arange(count) >= start) & (np.arange(count) < end)) if skipped else text


def _is_plainly_named(text: Text, row: int, labels: pa.ChunkedArray) -> bool:
    """Whether the row's one word is Total or the like. Beside a label, "average" may be a level of a factor."""
    worded = list(islice((x for x in text.columns.values() if (cell := x[row].as_py()) and not is_number(cell)), 2))
    if len(worded) != 1 or not _PLAIN_NAME.fullmatch(worded[0][row].as_py()):
        return False
    return worded[0] is labels or not labels[row].as_py() or len(worded[0].unique()) == len(labels)


def _statistic(cells: list[tuple[str, float, FloatArray]], label: str, chance: float, surely: bool) -> str | None:
    """What a row is of the other rows, given each of its cells as written, as a number, and the rest of its column.

    Unless its label names that statistic, the agreement must be less likely than `chance`. To be so `surely`, it must
    be unlikely even if named; and if not named, hold in three columns, since the centre of a plot is the mean of two.
    """
    columns = [(cell, value, rest[np.isfinite(rest)]) for cell, value, rest in cells if np.isfinite(value)]
    columns = [(cell, value, rest) for cell, value, rest in columns if len(rest) > 1 and np.ptp(rest)]
    for position, (name, function, labels) in enumerate(_STATISTICS):
        is_named = re.fullmatch(labels, label, re.IGNORECASE) is not None
        chances: list[float] = []
        for cell, value, rest in columns if is_named or position < 3 else ():
            if len(rest) < 3 and not is_named and label:  # The third of three even steps is the sum of the others.
                continue
            # A site without a rare species does not agree with a mean that rounds to zero.
            rounding = 0 if cell == "0" else max(0.5 * 10.0 ** -len(cell.partition(".")[2]), TIE * abs(value))
            if abs(function(rest) - value) <= rounding:
                spread = max(rest.std(), abs(value - rest.mean()))
                chances.append(min(1, max(2 * rounding / float(spread), float(np.mean(abs(rest - value) <= rounding)))))
        fewest, limit = (1, _CHANCE_IF_ODD if surely else np.inf) if is_named else (2 + bool(surely and label), chance)
        if len(chances) >= max(0.75 * len(columns), fewest) and np.prod(chances) < limit:
            return name
    return None


def warn_of_summary_columns(table: pd.DataFrame, name: str) -> None:
    """Name the columns that are the sum, the mean or the count of presences of the columns beside them."""
    numeric = [at for at, dtype in enumerate(table.dtypes) if dtype.kind in "fiu"]
    rows = np.unique(np.linspace(0, len(table) - 1, _TESTED_ROWS).astype(int))
    values = table.iloc[rows].iloc[:, numeric].to_numpy(dtype=np.float64, na_value=np.nan)
    values = np.nan_to_num(values, posinf=0, neginf=0)
    titles, others, found = table.columns[numeric], np.ones(len(numeric), dtype=bool), []
    for at, title in enumerate(titles):
        is_named = _NAME.fullmatch(str(title)) is not None
        if not is_named and _TESTED_COLUMNS <= at < len(titles) - _TESTED_COLUMNS:
            continue  # An unnamed total far from both ends is too rare to be worth the search.
        before, after = np.flatnonzero(others[:at])[::-1], np.arange(at + 1, len(titles))
        top = values[[values[:, at].argmax()]]  # One row rules out nearly every column, at little cost.
        for parts in (before, after, np.concatenate([before, after])):
            is_possible = _summary_of(top[:, at], top[:, parts], is_named, 0)
            # Rare species are each other's sums by chance, so several rows must show sums of several parts.
            if summary := is_possible and _summary_of(values[:, at], values[:, parts], is_named, 1 if is_named else 6):
                used = titles[np.sort(parts[: summary[1]])]
                whole = "the others" if len(used) == others.sum() - 1 else listed(used, 3)
                found.append(f"{title} is the {summary[0]} of {whole}")
                others[at] = False
                break
    if found:
        warn(f"In {name}, column {listed(found)}. Leave it out, or it counts as one more variable.")


def _summary_of(column: FloatArray, parts: FloatArray, is_named: bool, least: int) -> tuple[str, int] | None:
    """Which summary the column is of the first few `parts`, and of how many, if `least` rows bear it out."""
    sums, sizes, present = parts.cumsum(axis=1), np.arange(1, parts.shape[1] + 1), (parts != 0).cumsum(axis=1)
    slack = _ROUNDING * (abs(parts).cumsum(axis=1) - np.maximum.accumulate(abs(parts), axis=1)) + TIE * abs(sums)
    # Water levels and temperatures in kelvins are all within a rounding share of their mean, but not of their spread.
    spread = np.maximum.accumulate(parts, axis=1) - np.minimum.accumulate(parts, axis=1)
    near = slack / sizes if is_named else np.minimum(slack, 0.05 * spread * sizes + TIE * abs(sums)) / sizes
    for summary, expected, allowed, fewest in (
        ("sum", sums, slack, 2),
        ("mean", sums / sizes, near, 2 if is_named else 4),
        ("count of presences", present, 0, 3),
    ):
        for last in np.flatnonzero((abs(expected - column[:, None]) <= allowed).all(axis=0) & (sizes >= fewest))[::-1]:
            telling = column[present[:, last] > 1]
            if len(telling) >= least and len(set(telling)) >= least / 2:
                return summary, last + 1
    return None
