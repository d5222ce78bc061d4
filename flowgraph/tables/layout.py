"""Find the table among a file's rows: under its title, above its totals and notes."""

import re
from collections import Counter
from itertools import zip_longest

from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.tables.cells import Cells
from flowgraph.tables.names import names_labels, names_sites
from flowgraph.tables.numbers import is_missing, is_number

UNNAMED = ""
_SUMMARY = re.compile(r"((grand|column) )?(totals?|totale|totaux|sum|summe|gesamt|mean|average):?", re.IGNORECASE)
_SAMPLE_ROWS = 200


def split_columns(cells: Cells, *, numbered_header: bool = False) -> tuple[dict[str, tuple[str, ...]], list[int]]:
    """The cells under each column name, and the line of each row. R's column of row names is called `UNNAMED`."""
    start = _header_row(cells.rows[:_SAMPLE_ROWS])
    header = cells.rows[start]
    keep = _data_rows(cells, start)
    rows, lines = [cells.rows[row] for row in keep], [cells.lines[row] for row in keep]
    if not rows:
        raise InputError(f"{cells.name} has column names ({listed(header)}) and no rows of data.")
    if _lacks_corner(header, rows):
        header = [UNNAMED, *header]
    if not numbered_header:
        _check_has_header(header, _numeric_columns(rows), cells.name)
    _check_row_lengths(header, rows, lines, cells)
    blank = ("",) * len(rows)
    filled = zip_longest(*rows, fillvalue="")
    columns = [
        (position, str(title or ""), column or blank)
        for position, (title, column) in enumerate(zip_longest(header, filled))
        if title or any(column or blank)
    ]
    _check_names(columns, lines, cells.name)
    return {title: column for _, title, column in columns}, lines


def _filled(row: list[str]) -> int:
    return len(row) - row.count("")


def _numeric_columns(rows: list[list[str]]) -> list[int]:
    columns = enumerate(zip_longest(*rows[-9:], fillvalue=""))
    return [position for position, column in columns if 2 * sum(map(is_number, column)) > _filled(list(column))]


def _is_wordy(row: list[str], numeric: list[int]) -> bool:
    """Whether the row has words, and no number, where the rows below have numbers."""
    cells = [row[position] for position in numeric if position < len(row)]
    return any(cells) and not any(map(is_number, cells))


def _header_row(rows: list[list[str]]) -> int:
    """The widest row if it names the sites; else the first about as wide as the data, unless the next is better."""
    widths = sorted(map(_filled, rows[len(rows) // 2 :]))
    width = widths[len(widths) // 2]
    widest = max(range(len(rows)), key=lambda position: _filled(rows[position]))
    if widest < len(rows) - 1 and any(map(names_sites, rows[widest])) and not any(map(is_number, rows[widest])):
        return widest
    for position, row in enumerate(rows[:-1]):
        following = rows[position + 1]
        numeric = _numeric_columns(rows[position + 2 :])
        # Over two columns, R's header has one name, like a title, but numbers follow it at once.
        heads_numbers = width == 2 and is_number(following[-1]) and not any(map(names_labels, following))
        if _filled(row) <= width / 2 and not heads_numbers and not (width == 2 and not row[0]):
            continue
        if _filled(row) == 1 and _filled(following) > 1 and not any(map(is_number, following)) and row[0]:
            continue
        is_remark = row[0].startswith("#") and (following[0].startswith("#") or not any(map(is_number, following)))
        if is_remark and not (_filled(row) == width and not numeric):
            continue
        # R's header is one name short, and its first row of data may hold text such as <0.1.
        is_fuller = _filled(following) > _filled(row) + 1 or (row[0] and _filled(following) > _filled(row) < len(row))
        outdone = is_fuller or (any(map(names_labels, following)) and not any(map(names_labels, row)))
        if outdone and _is_wordy(following, numeric) and not all(map(is_missing, following[1:])):
            continue
        return position
    return 0


def _data_rows(cells: Cells, start: int) -> list[int]:
    """The rows under the header, without a row of units at the top or totals and notes at the bottom."""
    rows, header = cells.rows, cells.rows[start]
    keep, skipped = list(range(start + 1, len(rows))), []
    while len(keep) > 1 and _filled(header) > 1 and _is_note(cells, keep[-1]):
        skipped.append((keep.pop(), "a note"))
    while len(keep) > 1 and _is_summary(rows[keep[-1]]):
        skipped.append((keep.pop(), "a summary"))
    if len(keep) > 2 and _is_units(rows[keep[0]], header, _numeric_columns([rows[row] for row in keep[1:10]])):
        skipped.append((keep.pop(0), "units"))
    if skipped:
        described = [f"line {cells.lines[row]:,} ({kind}: {next(filter(None, rows[row]))})" for row, kind in skipped]
        warn(f"Left out of {cells.name}, as not being data: {listed(described[::-1])}.")
    return keep


def _is_note(cells: Cells, position: int) -> bool:
    row = cells.rows[position]
    text = next(filter(None, row))
    set_apart = cells.lines[position] - cells.lines[position - 1] > 1
    is_prose = text.count(" ") >= (1 if set_apart else 3) or ": " in text
    return (text.startswith("# ") and not any(map(is_number, row))) or (_filled(row) == 1 and is_prose)


def _is_summary(row: list[str]) -> bool:
    words = [cell for cell in row if cell and not is_number(cell)]
    return len(words) == 1 and _SUMMARY.fullmatch(words[0]) is not None


def _is_units(row: list[str], header: list[str], numeric: list[int]) -> bool:
    if not _is_wordy(row, numeric):
        return False
    label = next((position for position, title in enumerate(header[: len(row)]) if names_labels(title)), 0)
    # The USGS writes the width and type of each column, such as 15s, under its name.
    is_format = all(re.fullmatch(r"\d+[sdn]", cell) for cell in row)
    return is_format or re.fullmatch(r"|-|units?|\[.*\]|\(.*\)", row[label], re.IGNORECASE) is not None


def _lacks_corner(header: list[str], rows: list[list[str]]) -> bool:
    """Whether R's write.table wrote this: row names on every row, and nothing above them."""
    if not header[0] or any(len(row) != len(header) + 1 for row in rows) or not any(row[-1] for row in rows):
        return False
    # If the first name is `site`, it heads the labels, and it is the last column that has no name.
    return not names_labels(header[0]) or [row[0] for row in rows] == [str(row + 1) for row in range(len(rows))]


def _check_has_header(header: list[str], numeric: list[int], name: str) -> None:
    """Years and site numbers can name columns, but not with repeats, or after what looks like a site's label."""
    corner, titles = header[0], [header[position] for position in numeric if 0 < position < len(header)]
    numbers = [title for title in titles if is_number(title)]
    if not corner or names_labels(corner) or 2 * len(numbers) <= _filled(titles) or not numbers:
        return
    if len(set(numbers)) < len(numbers) or re.search(r"\d", corner) or not all(map(str.isdigit, numbers)):
        raise InputError(
            f"{name} seems to have no header: its first row is {listed(header)}. Add a row that names the columns, "
            "with 'site' above the labels."
        )


def _check_row_lengths(header: list[str], rows: list[list[str]], lines: list[int], cells: Cells) -> None:
    long = [line for line, row in zip(lines, rows, strict=True) if any(row[len(header) :])]
    if long:
        raise InputError(
            f"In {cells.name}, {counted(len(long), 'row')} with more values than the {len(header):,} column names: "
            f"line {listed(long)}. A name is missing, or a value holds the separator {cells.separator!r} (as a "
            "decimal comma does) and needs quotation marks."
        )


def _check_names(columns: list[tuple[int, str, tuple[str, ...]]], lines: list[int], name: str) -> None:
    for position, title, column in columns[1:]:
        if not title:
            line, value = next((line, cell) for line, cell in zip(lines, column, strict=True) if cell)
            raise InputError(
                f"Column {position + 1} of {name} has values ({value!r} on line {line:,}) and no name. "
                "Name it in the header, or delete it."
            )
    repeated = [title for title, count in Counter(title for _, title, _ in columns).items() if count > 1]
    if repeated:
        raise InputError(
            f"{name} has more than one column called {listed(repeated)}. Give each column a name of its own."
        )
