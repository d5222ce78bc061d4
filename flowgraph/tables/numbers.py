"""Columns of text as numbers, however a country or a spreadsheet writes them."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from flowgraph.core.errors import InputError, listed, warn
from flowgraph.core.types import BoolArray, FloatArray, IntArray

# What R and Excel write for a missing value of any type. "None" is not among them: it is a level.
_MISSING_TEXT = pa.array(["", "NA", "NaN", "#N/A", "<NA>"])
# These patterns serve both Python, for a cell, and Arrow, for a whole column joined by line ends.
MISSING_NUMBER = r"|n/?a|<na>|-?nan|null|[-–—.?]|--|#[a-z/0]+[!?]?"
_THOUSANDS = {".": ", '’", ",": ". '’"}
_NUMBER = {
    mark: r"[+-]?(?:(?:(?:\d+|[1-9]\d{0,2}(?:"
    + "|".join(rf"(?:[{other}]\d{{3}})+" for other in others)
    + rf"))(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?|inf|infinity)"
    for mark, others in _THOUSANDS.items()
}
_ONE_NUMBER = {mark: re.compile(pattern, re.IGNORECASE) for mark, pattern in _NUMBER.items()}
_CODE = r"(?m)^(?:0\d{3,}|\d{19,})$"
BELOW_LIMIT = re.compile(r"(?:<=?|≤) ?([\d.,]+(?:e[+-]?\d+)?)", re.IGNORECASE)
ABOVE_LIMIT = r"(?:>=?|≥) ?[\d.,]+(?:e[+-]?\d+)?"
NOT_DETECTED = (
    r"<=?|≤|u|n\.?d\.?|bdl|< ?[a-z]{2,3}|\*?no[nt][ -]?(detect|present).*|below .*(lim|detect|lo[dq]|range).*"
)


@dataclass(frozen=True)
class Text:
    """The `columns` of the file called `name`, still as text, and the line of each row."""

    name: str
    columns: dict[str, pa.ChunkedArray]
    lines: IntArray
    separator: str | None
    """None for a workbook, whose true numbers have a decimal point in any country."""
    typed: tuple[str, ...] = ()
    """The cells of a workbook that look like numbers with a point, but were typed as text."""
    parsed: dict[str, FloatArray] = field(default_factory=dict)
    """Fractions that were read straight as numbers, to save memory, and are blank in `columns`. NaN elsewhere."""

    def arrays(self) -> dict[str, pd.arrays.ArrowExtensionArray]:
        return {title: pd.arrays.ArrowExtensionArray(cells) for title, cells in self.columns.items()}

    def only(self, titles: Iterable[str]) -> "Text":
        return replace(self, columns={title: self.columns[title] for title in titles})

    def row(self, at: int) -> list[str]:
        numbers = {title: f"{values[at]}" for title, values in self.parsed.items() if not np.isnan(values[at])}
        return [numbers.get(title) or cells[at].as_py() for title, cells in self.columns.items()]

    def written(self) -> "Text":
        """The table with its `parsed` numbers as text again."""
        columns = dict(self.columns)
        for title in self.parsed.keys() & columns.keys():
            numbers = pa.array(self.parsed[title], from_pandas=True).cast(pa.string())
            if "," in map(possible_marks, columns[title][:400].to_pylist()):
                numbers = pc.replace_substring(numbers, ".", ",")
            columns[title] = pc.coalesce(numbers, columns[title])
        return replace(self, columns=columns, parsed={})

    def where(self, kept: BoolArray) -> "Text":
        """The rows that are marked. Cutting only the ends copies next to nothing."""
        rows, columns = np.flatnonzero(kept), {}
        run = slice(rows[0], rows[-1] + 1) if len(rows) and rows[-1] - rows[0] < len(rows) else None
        for title, cells in self.columns.items():
            first, *rest = cells[run].chunks if run else [cells.filter(kept).combine_chunks()]
            # Arrow 16 garbles text that begins inside a buffer, so the first chunk gets one of its own.
            columns[title] = pa.chunked_array([pa.concat_arrays([first]), *rest])
        parsed = {title: values[run or rows] for title, values in self.parsed.items()}
        return replace(self, columns=columns, lines=self.lines[rows], parsed=parsed)


@cache
def _plain_character(char: str) -> str:
    # Full-width digits are digits, but a superscript is a footnote or a power.
    wide = unicodedata.normalize("NFKC", char) if "\uff00" < char < "\uff5f" else char
    return str(int(char)) if char.isdecimal() else "-" if char in "−–" else wide


def _plain(cell: str) -> str:
    return cell if cell.isascii() else "".join(map(_plain_character, cell))


def possible_marks(cell: str) -> str:
    """The decimal marks under which the cell is a number."""
    if cell.isdecimal():
        return ".,"
    return "".join(mark for mark, pattern in _ONE_NUMBER.items() if pattern.fullmatch(_plain(cell)))


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return bool(possible_marks(cell))


def is_missing(cell: str) -> bool:
    """Whether the cell is one of the ways to leave a number out."""
    return re.fullmatch(MISSING_NUMBER, cell, re.IGNORECASE) is not None


def is_limit(cell: str) -> bool:
    """Whether the cell says that a value was too small to measure, as <0.05 and ND do."""
    return re.fullmatch(f"{BELOW_LIMIT.pattern}|{NOT_DETECTED}", cell, re.IGNORECASE) is not None


def matches(cells: pa.ChunkedArray, pattern: str) -> BoolArray:
    """Whether each cell is, as a whole and in any letter case, of this pattern."""
    return np.asarray(pc.match_substring_regex(cells, f"(?i)^(?:{pattern})$"), dtype=bool)


def typed_columns(text: Text, decimal: str | None, wanted: Iterable[str] | None = None) -> dict[str, Any]:
    """The `wanted` columns as integers, floats, booleans or text. The others only help to tell the decimal mark."""
    shown = cache(lambda: {marks for x in text.columns.values() if len(marks := _numbers(x, text)[1]) == 1})
    typed, grouped = {}, []
    for title in text.columns if wanted is None else wanted:
        if (plain := _plain_numbers(text.columns[title], decimal, text.separator)) is not None:
            typed[title] = plain if title not in text.parsed else np.fmax(plain, text.parsed[title], out=plain)
            continue
        column = text.only([title]).written().columns[title]
        cells, fitting, joined = _numbers(column, text)
        if not fitting:
            typed[title] = _as_text(column)
            continue
        if decimal and decimal not in fitting:
            misfit = next(cell for cell in joined.split("\n") if possible_marks(cell) == fitting)
            raise InputError(
                f"The decimal mark was given as {decimal!r}, but column {title} of {text.name} has {misfit}. "
                "Use one mark throughout the file, or leave it to be found."
            )
        mark = decimal or fitting[0]
        is_open = not decimal and len(fitting) == 2 and ("," in joined or ("." in joined and text.separator != ","))
        if is_open and (example := re.search(r"(?m)^.*\d[.,]\d.*$", joined)):
            mark = _settle_mark(example[0], shown(), text.separator, f"column {title} of {text.name}")
            if mark not in example[0]:
                grouped.append(f"{title} ({example[0]})")
        typed[title] = _as_numbers(cells, mark, joined, text)
    if grouped:
        warn(
            f"In {text.name}, going by its other numbers, the mark in {listed(grouped)} was read as setting thousands "
            "apart. Name the decimal mark to confirm or change that."
        )
    return typed


def _plain_numbers(column: pa.ChunkedArray, decimal: str | None, separator: str | None) -> Any:
    """A column of bare numbers and gaps whose decimal mark is beyond doubt, straight from its bytes; else None."""
    cells = pa.concat_arrays(column.chunks)
    _, offsets, data = cells.buffers()
    ends = np.frombuffer(offsets, np.int32, len(cells) + 1)
    data, lengths = data.to_pybytes()[: ends[-1]], np.diff(ends)
    if not data or data.translate(None, b"0123456789.,-eENA") or (b"." in data and b"," in data):
        return None
    if mark := "." if b"." in data else "," if b"," in data else "":
        is_sure = mark == decimal or (not decimal and mark == "." and separator == ",")
        if not is_sure and (decimal or mark not in map(possible_marks, cells[:20].to_pylist())):
            return None
    elif lengths.max() > 18 or (np.frombuffer(data, np.uint8)[ends[:-1][lengths > 3]] == ord("0")).any():
        return None  # A code.
    filled = np.asarray(pc.not_equal(cells, "NA")) & (lengths > 0) if b"N" in data else lengths > 0
    buffers = [
        np.packbits(filled, bitorder="little"),
        offsets,
        data.translate(bytes.maketrans(b",", b".")) if mark == "," else data,
    ]
    cells = pa.Array.from_buffers(pa.string(), len(cells), list(map(pa.py_buffer, buffers)))
    is_whole = not mark and filled.all() and b"e" not in data and b"E" not in data
    try:
        return cells.cast(pa.int64() if is_whole else pa.float64()).to_numpy(zero_copy_only=False, writable=True)
    except pa.ArrowInvalid:
        return None


def _is_stored(cells: pa.Array, text: Text) -> pa.Array:
    """Which cells of a workbook hold true numbers, and so say nothing of how its text is written."""
    is_true = pc.match_substring_regex(cells, r"^-?\d+\.\d+(e[+-]\d+)?$")
    return pc.and_not(is_true, pc.is_in(cells, pa.array(text.typed, pa.string())))


def _numbers(column: pa.ChunkedArray, text: Text) -> tuple[pa.Array, str, str]:
    """The cells in plain digits, the decimal marks under which all are numbers, and the cells joined by line ends."""
    if not all(is_number(cell) or is_missing(cell) for cell in column[:2].to_pylist()):
        return column, "", ""
    cells = column.combine_chunks()
    written = cells if text.separator else cells.filter(pc.invert(_is_stored(cells, text)))
    whole = pc.binary_join(pa.ListArray.from_arrays([0, len(written)], written), "\n")
    joined = whole[0].as_py()
    if not joined.isascii() and _plain(joined) != joined:
        return _numbers(pa.chunked_array([[_plain(cell) for cell in cells.to_pylist()]]), text)

    def holds(pattern: str) -> bool:
        return bool(pc.match_substring_regex(whole, pattern)[0].as_py())

    def fits(mark: str) -> bool:
        return holds(rf"(?i)^(?:{_NUMBER[mark]}|{MISSING_NUMBER})(?:\n(?:{_NUMBER[mark]}|{MISSING_NUMBER}))*$")

    if joined.count("\n") > max(len(written) - 1, 0) or ("." not in joined and holds(_CODE)):
        return cells, "", joined
    return cells, "".join(filter(fits, ".,")) if "." in joined or "," in joined else ".," * fits("."), joined


def _settle_mark(example: str, shown: set[str], separator: str | None, where: str) -> str:
    """The decimal mark for a column of numbers like 1.234, given the marks that other columns have `shown`."""
    if len(shown) == 1:
        return next(iter(shown))
    if "." in example and not shown and separator != ";":
        return "."
    raise InputError(
        f"{example} in {where} may be {example.replace(',', '.')} or {re.sub('[.,]', '', example)}, and the rest of "
        "the file does not tell. Name the decimal mark (decimal='.' or decimal=','), or save the numbers without "
        "thousands marks and with a decimal point."
    )


def _as_numbers(cells: pa.Array, mark: str, joined: str, text: Text) -> Any:
    plain = cells
    for old, new in [*((char, "") for char in _THOUSANDS[mark] + "+"), (",", ".")]:
        if old in joined:
            plain = pc.replace_substring(plain, old, new)
    if text.separator is None:
        plain = pc.if_else(_is_stored(cells, text), cells, plain)
    plain = pc.if_else(matches(cells, MISSING_NUMBER), None, plain)
    # A whole number with up to 18 digits fits in 64 bits.
    is_whole = not plain.null_count and matches(plain, r"-?\d{1,18}").all()
    return plain.cast(pa.int64() if is_whole else pa.float64()).to_numpy(zero_copy_only=False, writable=True)


def _as_text(cells: pa.ChunkedArray) -> Any:
    if matches(cells[:1], "true|false").all() and matches(cells, "true|false").all():
        return matches(cells, "true")
    return pc.if_else(pc.is_in(cells, _MISSING_TEXT), None, cells).to_pandas().array
