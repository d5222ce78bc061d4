"""Text as dates, without guessing whether the day or the month comes first."""

import re
from collections.abc import Sequence

import pandas as pd

from flowgraph.core.errors import InputError, counted, listed

_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)(?:[-/.](\d\d?))?((?:[T ].*)?)")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})((?:[T ].*)?)")
_MONTH_NAME = re.compile(r"(?=.*\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec))(?=.*\b\d{4}\b).*", re.IGNORECASE)
_ZONE = re.compile(r":\d\d(\.\d+)? ?(Z|UTC|[+-]\d\d(:?\d\d)?)$")
_FIX = "Write dates as year-month-day, such as 2024-02-01."


def is_date(text: str) -> bool:
    """Whether the text has the shape of a date with its year in full."""
    return any(pattern.fullmatch(text) for pattern in (_YEAR_FIRST, _YEAR_LAST, _MONTH_NAME))


def parse_dates(texts: Sequence[str], name: str) -> pd.DatetimeIndex:
    """The dates of the column called `name`; those with a time zone are given in UTC."""
    _refuse([text for text in texts if not is_date(text)], name)
    day_first = _is_day_first(texts, name)
    zoned = [text for text in texts if _ZONE.search(text)]
    if 0 < len(zoned) < len(texts):
        raise InputError(f"Only some dates in {name} have a time zone ({listed(zoned, 3)}). Give all one, or none.")
    ordered = pd.Index([_year_first(text, day_first) for text in texts])
    dates = pd.to_datetime(ordered, format="ISO8601", errors="coerce", utc=bool(zoned))
    if dates.hasnans:  # Month names and twelve-hour clocks need the slower parser.
        dates = pd.to_datetime(ordered, format="mixed", errors="coerce", utc=bool(zoned))
    # That parser would read month 13 as a day.
    swapped = ordered.str.match(r"\d{4}-(1[3-9]|[2-9]\d)")
    _refuse(list(pd.Index(texts)[dates.isna() | swapped]), name)
    return dates


def _refuse(unreadable: list[str], name: str) -> None:
    if unreadable:
        raise InputError(
            f"{counted(len(unreadable), 'value')} in {name} cannot be read as a date with its year in full: "
            f"{listed(unreadable)}. {_FIX}"
        )


def _is_day_first(texts: Sequence[str], name: str) -> bool:
    parts = [match for match in map(_YEAR_LAST.fullmatch, texts) if match]
    day_first = next((match[0] for match in parts if int(match[1]) > 12), None)
    month_first = next((match[0] for match in parts if int(match[2]) > 12), None)
    if day_first and month_first:
        raise InputError(f"Dates in {name} put both the day first ({day_first}) and the month ({month_first}). {_FIX}")
    unsure = next((match[0] for match in parts if int(match[1]) != int(match[2])), None)
    if unsure and not day_first and not month_first:
        raise InputError(f"{unsure} in {name} may put the day or the month first, and no other date tells. {_FIX}")
    return bool(day_first)


def _year_first(text: str, day_first: bool) -> str:
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day, clock = match.groups()
    elif match := _YEAR_LAST.fullmatch(text):
        day, month, year, clock = match.groups() if day_first else match.group(2, 1, 3, 4)
    else:
        return text
    return f"{year}-{month:0>2}-{day or '1':0>2}{clock}"
