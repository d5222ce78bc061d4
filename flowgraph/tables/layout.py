"""Find the table among a file's rows: under its title and units, above its notes."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise, zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.types import BoolArray
from flowgraph.tables.cells import Cells
from flowgraph.tables.names import names_labels, names_sites, names_variables
from flowgraph.tables.numbers import BELOW_LIMIT, Text, is_missing, is_number

UNNAMED = ""
_TESTED_COLUMNS = 200
UNIT = re.compile(
    r"[(\[].*[)\]]|[%‰°º].*|deg(rees?|\.)?[ _]?([cfk]|celsius)?"
    r"|[kcm]?m[23²³]?|ft|ha|pp[mbt]|[nf][tn]u|s\.?u\.?|cfs|psu|mv|(std |ph )?units?"
    r"|([kmnuµμ]?(g|mol|eq|s)( ?[a-z]+\d?)?|[kc]?m[23³]?|l|ft3?|cfu|mpn|ind\.?|cells)"
    r"( ?/ ?\d* ?(m?l|c?m[23²³]?|k?g|s|d)|[ .·](m?l|c?m|k?g|s|d)\^?[-⁻][123¹²³])|[nuµμ]m|oc|met(re|er)s",
    re.IGNORECASE,
)


def split_columns(cells: Cells, *, numbered_header: bool = False) -> Text:
    """The cells under each column name. R's column of row names is called `UNNAMED`."""
    grid, (start, header, units) = cells.grid, _header(cells.head)
    skipped = [(row, "units") for row in units] + _notes(grid, start + len(units), header)
    if len(header) > 1 and header[0]:  # Files that were joined end to end repeat their header.
        again = np.flatnonzero(np.asarray(pc.equal(grid.columns["0"], header[0]))).tolist()
        skipped += [(row, "the header") for row in again if row > start and grid.row(row)[: len(header)] == header]
    kept = np.arange(len(grid.lines)) > start
    kept[[row for row, _ in skipped]] = False
    if not kept.any():
        raise InputError(f"{grid.name} has column names ({listed(header)}) and no rows of data.")
    if skipped:
        first = {row: next(filter(None, grid.row(row)))[:60] for row, _ in sorted(skipped)[:5]}
        lines = [f"line {grid.lines[row]:,} ({kind}: {first.get(row)})" for row, kind in sorted(skipped)]
        warn(f"Left out of {grid.name}, as not being data: {listed(lines)}.")
    rows = [row for row, is_kept in zip(cells.head, kept, strict=False) if is_kept]
    if _lacks_corner(header, rows, cells.quoted):
        header = [UNNAMED, *header]
    if not numbered_header:
        _check_has_header(header, rows, grid.name)
    return _named_columns(header, grid.where(kept))


def _header(rows: list[list[str]]) -> tuple[int, list[str], list[int]]:
    """The last row above the data and any units, the names of the columns, and the row of units if it is below."""
    start = _header_row(rows)
    header, numeric = rows[start], _numeric_columns(rows[start + 2 : start + 11])
    below = rows[start + 1] if len(rows) > start + 3 else []
    if _are_units(header, numeric):
        for at in (start - 1, start + 1):
            names = rows[at] if 0 <= at < len(rows) else []
            # Under site and %forest, a row of words that has a label of its own is a site.
            is_site = at > start and names_labels(header[0]) and any(names[:1]) and not names_labels(names[0])
            if _are_names(names, numeric) and not _are_units(names, numeric) and not is_site:
                return max(at, start), [name or unit for name, unit in zip_longest(names, header, fillvalue="")], []
    # The USGS writes the width and type of each column, such as 15s, under its name.
    if len(rows) > start + 2 and all(re.fullmatch(r"\d+[sdn]", cell) for cell in rows[start + 1]):
        return start + 1, header, []
    if not _is_wordy(below, numeric):
        return start, header, []
    label = next((position for position, title in enumerate(header[: len(below)]) if names_labels(title)), 0)
    is_unlabelled = re.fullmatch(r"|-|units?|\[.*\]|\(.*\)", below[label], re.IGNORECASE)
    return start, header, [start + 1] if is_unlabelled or _are_units(below, numeric) else []


def _are_units(row: list[str], numeric: list[int]) -> bool:
    cells = [row[at] for at in numeric[:_TESTED_COLUMNS] if 0 < at < len(row) and not is_missing(row[at])]
    return 2 * sum(UNIT.fullmatch(cell) is not None for cell in cells) > len(cells)


def _are_names(row: list[str], numeric: list[int]) -> bool:
    cells = [row[at] if at < len(row) else "" for at in numeric if at]
    return len(row) > 1 and not any(is_missing(x) or is_number(x) or BELOW_LIMIT.match(x) for x in cells)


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


def _notes(grid: Text, above: int, header: list[str]) -> list[tuple[int, str]]:
    """The last rows, if they are prose."""
    notes = []
    for at in range(len(grid.lines) - 1, above + 1, -1):
        row = grid.row(at)
        text = next(filter(None, row))
        is_prose = text.count(" ") >= (1 if grid.lines[at] - grid.lines[at - 1] > 1 else 3) or ": " in text
        is_note = (text.startswith("# ") and not any(map(is_number, row))) or (_filled(row) == 1 and is_prose)
        if not is_note or _filled(header) == 1:
            break
        notes.append((at, "a note"))
    return notes


def _lacks_corner(header: list[str], rows: list[list[str]], quoted: bool) -> bool:
    """Whether R's write.table wrote this: row names on every row, and nothing above them."""
    if not header[0] or any(len(row) != len(header) + 1 for row in rows) or not any(row[-1] for row in rows):
        return False
    if not names_labels(header[0]) or [row[0] for row in rows] == [str(row + 1) for row in range(len(rows))]:
        return True
    # If the first name is `site`, it may head the first column, and the last have no name. But R keeps the numbers of
    # rows that were picked from a larger table, and then the labels come second.
    words = {row[1] for row in rows if not is_number(row[1])}
    return all(row[0].isdigit() for row in rows) and (quoted or len(words) == len(rows))


def _check_has_header(header: list[str], rows: list[list[str]], name: str) -> None:
    """Years and site numbers can name columns, but not with repeats, or after what looks like a site's label."""
    corner, numeric = header[0], [at for at in _numeric_columns(rows) if 0 < at < len(header)]
    if not corner or names_labels(corner):
        return
    numbers = [header[at] for at in numeric if is_number(header[at])]
    fix = "Add a row that names the columns, with 'site' above the labels."
    if 2 * len(numbers) <= _filled([header[at] for at in numeric]):
        doubtful = any(title in row[at : at + 1] for row in rows for at, title in enumerate(header) if title)
        doubtful = doubtful and not any(map(names_labels, header)) and not numeric
    elif len(set(numbers)) < len(numbers) or re.search(r"\d", corner) or not all(map(str.isdigit, numbers)):
        raise InputError(f"{name} seems to have no header: its first row is {listed(header)}. {fix}")
    else:
        digits = max((len(re.split("[.,]", x)[0]) for row in rows for x in row[1:] if is_number(x)), default=0)
        is_series = len(numbers) > 2 and all(int(b) - int(a) == 1 for a, b in pairwise(numbers))
        is_series = is_series or (numbers == sorted(numbers) and all(1800 < int(year) < 2200 for year in numbers))
        doubtful = not is_series and not names_variables(corner) and min(map(len, numbers)) <= digits
    if doubtful:
        warn(f"The first row of {name} ({listed(header)}) was taken for its header, but looks like data. If so: {fix}")


def _named_columns(header: list[str], body: Text) -> Text:
    """The columns that have a name or a value, by name."""
    name, columns = body.name, list(body.columns.values())

    def filled(cells: pa.ChunkedArray) -> BoolArray:
        return np.asarray(pc.not_equal(cells, ""), dtype=bool)

    if (long := np.any([filled(cells) for cells in columns[len(header) :]], axis=0)).any():
        raise InputError(
            f"In {name}, {counted(long.sum(), 'row')} with more values than the {len(header):,} column names: "
            f"line {listed(body.lines[long])}. A name is missing, or a value holds the separator {body.separator!r} "
            "(as a decimal comma does) and needs quotation marks."
        )
    used = [at for at, title in enumerate(header) if title or filled(columns[at]).any()]
    for at in used[1:]:
        if not header[at]:
            row = filled(columns[at]).argmax()
            raise InputError(
                f"Column {at + 1} of {name} has values ({columns[at][row].as_py()[:60]!r} on line "
                f"{body.lines[row]:,}) and no name. Name it in the header, or delete it."
            )
    _check_names([header[at] for at in used], name)
    parsed = {header[at]: body.parsed[str(at)] for at in used if str(at) in body.parsed}
    return replace(body, columns={header[at]: columns[at] for at in used}, parsed=parsed)


def _check_names(titles: list[str], name: str) -> None:
    if repeated := [title for title, count in Counter(titles).items() if count > 1]:
        raise InputError(
            f"{name} has more than one column called {listed(repeated)}. Give each column a name of its own."
        )


def transposed(text: Text) -> Text:
    """A table whose columns are the sites, with a row for each of them."""
    text = text.written()
    worded = [
        title for title, x in text.columns.items() if not any(is_number(c) or is_missing(c) for c in x[:50].to_pylist())
    ]
    worded = worded if 2 * len(worded) < len(text.columns) + 2 else []
    # Row numbers may stand in front of the names, and a family or a unit beside them.
    first = next(iter(text.columns))
    heading = next(filter(names_variables, text.columns), worded[0] if worded and first == UNNAMED else first)
    if beside := [title for title in dict.fromkeys([first, *worded]) if title not in (heading, UNNAMED)]:
        warn(f"Left out of {text.name}, as describing its rows and not being sites: {listed(beside)}.")
    sites = [title for title in text.columns if title not in (heading, UNNAMED, *beside)]
    titles = [heading if names_labels(heading) and heading != "name" else "site", *text.columns[heading].to_pylist()]
    if not sites or "" in titles:
        lacks = f"line {text.lines[titles.index('') - 1]:,} has no name" if sites else "it has no column of values"
        raise InputError(
            f"{text.name} cannot be turned round: {lacks}. Give it a name on each row and a column for each site."
        )
    _check_names(titles, f"{text.name}, turned round,")
    cells = pa.concat_arrays([text.columns[title].combine_chunks() for title in sites])
    across = np.arange(len(sites)) * len(text.lines)
    rows = [pa.array(sites, pa.string()), *(cells.take(across + row) for row in range(len(text.lines)))]
    columns = {title: pa.chunked_array([row]) for title, row in zip(titles, rows, strict=True)}
    return replace(text, columns=columns, lines=np.arange(len(sites)) + 2)
