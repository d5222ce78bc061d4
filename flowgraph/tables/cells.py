"""A text file or a workbook as a grid of trimmed text, before anything is taken for a header or a number."""

import csv
import datetime
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from flowgraph.core.errors import InputError, listed, warn
from flowgraph.core.types import IntArray
from flowgraph.tables.files import open_text, read_bytes
from flowgraph.tables.names import names_labels, similar_columns
from flowgraph.tables.numbers import Text, possible_marks
from flowgraph.tables.write import unescape

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook

_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# In order of preference: decimal commas can make a file look comma-separated, but nothing mimics tabs.
_SEPARATORS = "\t;,|"
_SAMPLE_LINES = 100
_HEAD_ROWS = 200
_BLOCK_CHARACTERS = 1 << 22
_BARE_NUMBER = re.compile(r"(-?[\d.,]+(e[+-]?\d+)?|NA)?")

Rows = list[tuple[int, list[str]]]
Block = tuple[list[pa.Array], IntArray]


@dataclass(frozen=True)
class Cells:
    """The rows of a file that are not empty."""

    grid: Text
    """Padded to one width, with the columns called "0", "1" and so on."""
    head: list[list[str]]
    """The first rows, each as long as it was written."""
    quoted: bool = False
    """Whether every line begins with a quotation mark, as R writes row names."""


def read_cells(
    path: Path, *, sheet: str | int | None = None, encoding: str | None = None, parse_all_but: str | None = None
) -> Cells:
    """Read delimited text or a workbook, told apart by content since names often lie.

    With `parse_all_but`, the name of a column of labels or "", a large file's fractions may come as `Text.parsed`.
    """
    name, separator, typed, quoted = path.name, None, set(), False
    if read_bytes(path, 4).startswith(_WORKBOOK_SIGNATURES):
        values = _sheet_rows(read_bytes(path), name, sheet)
        typed = {_cell_text(x) for row in values for x in row if isinstance(x, str) and re.search(r"\d\.\d", x)}
        rows = [(line, list(map(_cell_text, row))) for line, row in enumerate(values, 1)]
        blocks = [_as_block(rows)]
    elif sheet is not None:
        raise InputError(f"{name} is a text file, which has no sheets. Leave the sheet out.")
    else:
        with open_text(path, encoding) as stream:
            lines, separator = _sample(stream, name)
            quoted = all(line.startswith('"') for line in lines if line.strip())
            rows, done = _rows(lines, separator, 0, name), len(lines)
            blocks, is_large = [_as_block(rows)], path.stat().st_size > _BLOCK_CHARACTERS
            fractions = _fractions(blocks[0][0], separator, parse_all_but if is_large else None)
            while text := _whole_rows(stream, stream.read(_BLOCK_CHARACTERS)):
                numbers = done + 1 + np.arange(np.count_nonzero(np.frombuffer(text.encode(), np.uint8) == ord("\n")))
                block = _regular_block(text, separator, numbers, *fractions) or _regular_block(text, separator, numbers)
                blocks.append(block or _as_block(_rows(io.StringIO(text), separator, done, name)))
                done += len(numbers)
    if not (head := [row for _, row in rows if any(row)][:_HEAD_ROWS]):
        raise InputError(f"{name} is empty.")
    grid = Text(name, {}, np.concatenate([lines for _, lines in blocks]), separator, (*typed,))
    blanks = [pa.repeat("", len(lines)) for _, lines in blocks]
    for at in range(max(len(own) for own, _ in blocks)):
        parts = [(own.pop(0) if own else blank, blank) for (own, _), blank in zip(blocks, blanks, strict=True)]
        grid.columns[str(at)] = pa.chunked_array([x if x.type == pa.string() else blank for x, blank in parts])
        if any(x.type != pa.string() for x, _ in parts):
            floats = [np.full(len(x), np.nan) if x.type == pa.string() else np.asarray(x) for x, _ in parts]
            grid.parsed[str(at)] = np.concatenate(floats)
    pa.default_memory_pool().release_unused()
    return Cells(grid, head, quoted)


def _fractions(sample: list[pa.Array], separator: str, label: str | None) -> tuple[list[int], str]:
    """The columns that the sample shows to be fractions and no labels, and their decimal mark."""
    found: dict[str, list[int]] = {".": [], ",": []}
    for at, cells in enumerate(column.to_pylist() for column in sample if label is not None):
        words = [cell for cell in cells if not _BARE_NUMBER.fullmatch(cell)]
        if at and len(words) < 4 and not any(map(names_labels, words)) and not similar_columns(words, label):
            marks = set(map(possible_marks, cells[-20:])) - {"", ".,"}
            if len(marks) == 1 and marks != {separator}:
                found[marks.pop()].append(at)
    mark = max(found, key=lambda mark: len(found[mark]))
    return found[mark], mark


def _tidy(text: str) -> str:
    """One spelling for accents and spaces, whichever system typed them."""
    if text.isascii():
        return text
    for odd, plain in zip_longest("\xa0\u202f\u2009\u200b\ufeff", "   ", fillvalue=""):
        text = text.replace(odd, plain)
    return unicodedata.normalize("NFC", text)


def _whole_rows(stream: TextIO, start: str) -> str:
    """`start` and what follows it in the stream, up to a line end that is outside quotation marks."""
    parts, quotes = [start], start.count('"') if '"' in start else 0
    for line in stream:
        parts.append(line)
        if (quotes := quotes + line.count('"')) % 2 == 0:
            break
    text = _tidy("".join(parts)).rstrip("\x1a")
    return text and text.removesuffix("\n") + "\n"


def _sample(stream: TextIO, name: str) -> tuple[list[str], str]:
    """The first lines, with those that are no rows made blank, and the separator."""
    lines: list[str] = []
    for line in stream:  # The USGS begins a file with hundreds of remarks.
        lines.append(line)
        if line.strip() and not re.match(r"#\s", line):
            lines[:-2] = ["\n"] * len(lines[:-2]) if len(lines) > _SAMPLE_LINES // 2 else lines[:-2]
            break
    text = _whole_rows(stream, "".join([*lines, *islice(stream, _HEAD_ROWS)]))
    if re.match(r"\s*<(!doctype|html|\?xml|table)", text, re.IGNORECASE):
        raise InputError(f"{name} is a web page or XML, not a table. Save the table as CSV or as an Excel workbook.")
    if re.match(r"\s*#nexus\b", text, re.IGNORECASE):
        raise InputError(f"{name} is a Nexus file, not a table of traits. Save the traits as CSV, a row for each tip.")
    lines = io.StringIO(text).readlines()
    if hint := re.match(r'"?sep=(.)', text, re.IGNORECASE):
        return ["\n", *lines[1:]], hint[1]
    return lines, _find_separator([line for line in lines if line.strip() and not line.startswith("```")] or [""])


def _regular_block(
    text: str, separator: str, lines: IntArray, fractions: Sequence[int] = (), mark: str = "."
) -> Block | None:
    """Arrow's reading of these lines, unless they need the slower and more lenient reader."""
    quirks = ["  ", "\t", " \n", "\n "] if separator == " " else [f'{separator} "', '  "']
    # Looking for one character is ten times as fast as looking for two.
    if any(all(char in text for char in quirk) and quirk in text for quirk in [*quirks, '="']):
        return None
    if ("'" in text and re.search(r"'\s*[=+\-@]", text)) or ('"' in text and text.count('"') % 2):
        return None
    names = [str(at) for at in range(len(_split([text[: text.index("\n")]], separator)[0][1]) or 1)]
    types = dict.fromkeys(names, pa.string()) | {str(at): pa.float64() for at in fractions}
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data := text.encode()),
            pyarrow.csv.ReadOptions(column_names=names, block_size=len(data) + 1, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=types, null_values=["", "NA"], decimal_point=mark, check_utf8=False
            ),
        )
    except (pa.ArrowInvalid, ValueError):  # Rows of several lengths, text among fractions, or a separator beyond ASCII.
        return None
    if len(table) != len(lines):  # A cell of several lines would put the line numbers out.
        return None
    columns = [column.chunk(0) for column in table.combine_chunks().columns]
    if any(space in text for space in " \t" if space != separator):
        columns = [pc.utf8_trim_whitespace(x) if x.type == pa.string() else x for x in columns]
    filled = np.zeros(len(table), dtype=bool)
    for column in columns:
        filled |= np.asarray(pc.not_equal(column, "") if column.type == pa.string() else column.is_valid())
        if filled.all():
            return columns, lines
    return [column.filter(pa.array(filled)) for column in columns], lines[filled]


def _rows(lines: Iterable[str], separator: str, done: int, name: str) -> Rows:
    lines = ["\n" if line.startswith("```") else line for line in lines]
    rows, text = _split(lines, separator), "".join(lines)
    # A quote that is never closed swallows the rest of the file into one cell.
    if text.count('"') % 2 and "".join(rows[-1][1][-1:]).endswith("\n"):
        line = done + (rows[-2][0] if len(rows) > 1 else 0) + 1
        raise InputError(f"A quotation mark on line {line:,} of {name} is never closed. Close it or remove it.")
    trim = _unwrap if "'" in text or "=" in text else str.strip
    return [(done + line, list(map(trim, row))) for line, row in rows]


def _as_block(rows: Rows) -> Block:
    rows = [(line, row) for line, row in rows if any(row)]
    columns = [pa.array(column, pa.string()) for column in zip_longest(*(row for _, row in rows), fillvalue="")]
    return columns, np.array([line for line, _ in rows], dtype=np.int64)


def _unwrap(cell: str) -> str:
    """Undo the two ways to make a spreadsheet keep text as text: an apostrophe in front, and ="007"."""
    cell = cell.strip()
    return cell[2:-1] if re.fullmatch(r'="\d+"', cell) else unescape(cell)


def _split(lines: list[str], separator: str) -> Rows:
    if separator == " ":
        lines = [line.strip().replace("\t", " ") + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    limit = csv.field_size_limit(2**31 - 1)  # A catchment's outline as text is longer than the default allows.
    try:
        return [(reader.line_num, row) for row in reader]
    finally:
        csv.field_size_limit(limit)


def _find_separator(lines: list[str]) -> str:
    """The separator that cuts the most lines, and cuts them most evenly."""
    lines = ([line for line in lines if not line.startswith("#")] or lines)[:_SAMPLE_LINES]

    def evenness(separator: str) -> tuple[int, int]:
        widths = Counter(len(row) for _, row in _split(lines, separator) if len(row) > 1)
        return widths.total() + max(widths.values(), default=0), separator != ","

    best = max(_SEPARATORS, key=evenness)
    if best == "," and "," not in "".join(lines[:1]) and all(re.fullmatch(r"-?\d+(,\d+)?\s*", x) for x in lines[1:]):
        return ";"  # One column of numbers with decimal commas.
    if lines and names_labels(lines[0]) and not evenness(best)[0]:
        return best  # A list of labels.
    # Names hold spaces too, so spaces separate only where they set numbers apart or cut every line alike.
    spaced = evenness(" ")[0]
    if evenness(best)[0] < len(lines) and (spaced == 2 * len(lines) or re.search(r"\S\s+-?\d", lines[-1])):
        return " " if spaced > evenness(best)[0] else best
    return best


def _sheet_rows(data: bytes, name: str, sheet: str | int | None) -> list[list[Any]]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is None:
            shown = [each.name for each in workbook.sheets_metadata if each.visible == SheetVisibleEnum.Visible]
            chosen = _data_sheet(workbook, shown, name)
        else:
            chosen = _named_sheet(workbook.sheet_names, sheet, name)
        return workbook.get_sheet_by_name(chosen).to_python(skip_empty_area=False)
    except CalamineError as error:
        raise InputError(
            f"{name} cannot be read as a workbook ({error}). If it is damaged or has a password, save a plain copy."
        ) from None


def _named_sheet(sheets: list[str], sheet: str | int, name: str) -> str:
    for candidate in sorted(sheets, key=lambda candidate: candidate != sheet):
        if isinstance(sheet, str) and candidate.strip().casefold() == sheet.strip().casefold():
            return candidate
    if isinstance(sheet, int) and 0 <= sheet < len(sheets):
        return sheets[sheet]
    raise InputError(f"{name} has no sheet {sheet!r}. Its sheets are {listed(sheets, 20)}.")


def _data_sheet(workbook: "CalamineWorkbook", sheets: list[str], name: str) -> str:
    """The first sheet that holds a table rather than notes."""
    tables = []
    for sheet in sheets:
        rows = workbook.get_sheet_by_name(sheet).to_python(nrows=_SAMPLE_LINES)
        if sum(len(row) - row.count("") > 1 for row in rows) > 1:
            tables.append(sheet)
    if len(tables) > 1:
        warn(f"{name} has tables on the sheets {listed(tables)}, and {tables[0]!r} was read. Name the sheet to choose.")
    return (tables or sheets or workbook.sheet_names)[0]


def _cell_text(value: object) -> str:
    if isinstance(value, str):
        return unescape(_tidy(value).strip())
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)
