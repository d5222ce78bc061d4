"""A text file or a workbook as rows of trimmed text, before anything is taken for a header or a number."""

import csv
import datetime
import io
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flowgraph.core.errors import InputError, listed, warn
from flowgraph.tables.files import decode, read_bytes
from flowgraph.tables.names import names_labels
from flowgraph.tables.write import unescape

_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# In order of preference: decimal commas can make a file look comma-separated, but nothing mimics tabs.
_SEPARATORS = "\t;,|"
_SAMPLE_LINES = 100


class StoredNumber(str):
    """A workbook cell that holds a true number, so that its point is a decimal point in any country."""

    __slots__ = ()


@dataclass(frozen=True)
class Cells:
    """The rows of the file called `name` that are not empty, and their line numbers. A workbook has no separator."""

    name: str
    rows: list[list[str]]
    lines: list[int]
    separator: str | None


def read_cells(path: Path, *, sheet: str | int | None = None, encoding: str | None = None) -> Cells:
    """Read delimited text or a workbook, told apart by content since names often lie."""
    data = read_bytes(path)
    if data.startswith(_WORKBOOK_SIGNATURES):
        numbered, separator = list(enumerate(_sheet_rows(data, path.name, sheet), 1)), None
    elif sheet is not None:
        raise InputError(f"{path.name} is a text file, which has no sheets. Leave the sheet out.")
    else:
        numbered, separator = _text_rows(decode(data, path.name, encoding), path.name)
    filled = [(line, row) for line, row in numbered if any(row)]
    if not filled:
        raise InputError(f"{path.name} is empty.")
    return Cells(path.name, [row for _, row in filled], [line for line, _ in filled], separator)


def _tidy(text: str) -> str:
    """One spelling for accents and spaces, whichever system typed them."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", re.sub("[\u200b\ufeff]", "", re.sub("[\xa0\u202f\u2009]", " ", text)))


def _text_rows(text: str, name: str) -> tuple[list[tuple[int, list[str]]], str]:
    if re.match(r"\s*<(!doctype|html|\?xml|table)", text, re.IGNORECASE):
        raise InputError(f"{name} is a web page or XML, not a table. Save the table as CSV or as an Excel workbook.")
    if re.match(r"\s*#nexus\b", text, re.IGNORECASE):
        raise InputError(f"{name} is a Nexus file, not a table of traits. Save the traits as CSV, a row for each tip.")
    lines = io.StringIO(_tidy(text).rstrip("\x1a"), newline=None).readlines()
    lines = ["\n" if line.startswith("```") else line for line in lines]
    if lines and (hint := re.match(r'"?sep=(.)', lines[0], re.IGNORECASE)):
        lines[0], separator = "\n", hint[1]
    else:
        separator = _find_separator([line for line in lines[: 10 * _SAMPLE_LINES] if line.strip()][:_SAMPLE_LINES])
    reader = _split(lines, separator)
    numbered: list[tuple[int, list[str]]] = []
    try:
        numbered.extend((reader.line_num, row) for row in reader)
    except csv.Error:
        unclosed = True
    else:
        # A quote that is never closed swallows the rest of the file into one cell.
        last = numbered.pop()[1] if numbered else []
        unclosed = bool(last) and last[-1].endswith("\n") and text.count('"') % 2 == 1
        numbered += [] if unclosed else [(len(lines), last)]
    if unclosed:
        line = numbered[-1][0] + 1 if numbered else 1
        raise InputError(f"A quotation mark on line {line:,} of {name} is never closed. Close it or remove it.")
    trim = _unwrap if "'" in text or "=" in text else str.strip
    return [(line, list(map(trim, row))) for line, row in numbered], separator


def _unwrap(cell: str) -> str:
    """Undo the two ways to make a spreadsheet keep text as text: an apostrophe in front, and ="007"."""
    cell = cell.strip()
    return cell[2:-1] if re.fullmatch(r'="\d+"', cell) else unescape(cell)


def _split(lines: list[str], separator: str) -> Any:
    if separator == " ":
        lines = [line.strip().replace("\t", " ") + "\n" for line in lines]
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _find_separator(lines: list[str]) -> str:
    """The separator that cuts the most lines, and cuts them most evenly."""
    lines = [line for line in lines if not line.startswith("#")] or lines

    def evenness(separator: str) -> tuple[int, int]:
        try:
            widths = Counter(len(row) for row in _split(lines, separator) if len(row) > 1)
        except csv.Error:
            return 0, 0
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


def _sheet_rows(data: bytes, name: str, sheet: str | int | None) -> list[list[str]]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is None:
            shown = [each.name for each in workbook.sheets_metadata if each.visible == SheetVisibleEnum.Visible]
            chosen = _data_sheet(workbook, shown, name)
        else:
            chosen = _named_sheet(workbook.sheet_names, sheet, name)
        rows = workbook.get_sheet_by_name(chosen).to_python(skip_empty_area=False)
    except CalamineError as error:
        raise InputError(
            f"{name} cannot be read as a workbook ({error}). If it is damaged or has a password, save a plain copy."
        ) from None
    return [[_cell_text(value) for value in row] for row in rows]


def _named_sheet(sheets: list[str], sheet: str | int, name: str) -> str:
    for candidate in sorted(sheets, key=lambda candidate: candidate != sheet):
        if isinstance(sheet, str) and candidate.strip().casefold() == sheet.strip().casefold():
            return candidate
    if isinstance(sheet, int) and 0 <= sheet < len(sheets):
        return sheets[sheet]
    raise InputError(f"{name} has no sheet {sheet!r}. Its sheets are {listed(sheets, 20)}.")


def _data_sheet(workbook: Any, sheets: list[str], name: str) -> str:
    """The first sheet that holds a table rather than notes."""
    tables = []
    for sheet in sheets:
        rows = workbook.get_sheet_by_name(sheet).to_python(nrows=_SAMPLE_LINES)
        if sum(len(row) - row.count("") > 1 for row in rows) > 1:
            tables.append(sheet)
    if len(tables) > 1:
        warn(f"{name} has tables on the sheets {listed(tables)}, and {tables[0]!r} was read. Name the sheet to choose.")
    return (tables or sheets or workbook.sheet_names)[0]


def _cell_text(value: Any) -> str:
    if isinstance(value, str):
        return unescape(_tidy(value).strip())
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return StoredNumber(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)
