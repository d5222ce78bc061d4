"""Column names as people write them."""

import difflib
import re
from collections.abc import Collection, Hashable
from typing import TypeVar

from flowgraph.core.errors import InputError, listed

Title = TypeVar("Title", bound=Hashable)

_PLACE = "site|station|stn|gauge|gage|plot|quadrat|messstelle|standort|sitio|estacion|estación|stazione"
_NUMBERING = "id|no|nr|num|number|code|label"
_PLACE_NAME = re.compile(
    rf"({_NUMBERING})?({_PLACE})({_NUMBERING})?|tip(name|label)s?|staid|(monitoring)?locationidentifier"
)
_SAMPLE_NAME = re.compile(rf"({_NUMBERING})?sample({_NUMBERING})?|row(name|label)s?")
_LABEL_NAME = re.compile(
    rf"({_NUMBERING}|name|node|tip|pid|site|station)s?|({_PLACE}|sample)names?|(location|point|node)({_NUMBERING})"
)
_VARIABLE_NAME = re.compile(
    r"(analyte|param(eter|etre|ètre|etro|ámetro)?|determinand|characteristic|constituent|variable|substance|compound"
    r"|element|species|taxon|taxa|scientific|common|espèce|especie|art)s?(name|code|label)?"
)
# What a GIS, pandas or R numbers its rows with, whatever the user calls the sites.
_ROW_NUMBER = re.compile(r"fid|ogcfid|objectid|oid|index|unnamed0|field1")


def name_key(name: Hashable) -> str:
    """A column name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def names_places(name: Hashable) -> bool:
    """Whether a column of this name, such as `site` or `Station ID`, says where a row was sampled."""
    return _PLACE_NAME.fullmatch(name_key(name)) is not None


def names_sites(name: Hashable) -> bool:
    """Whether a column of this name, such as `site` or `sample`, can only be the rows' labels."""
    return names_places(name) or _SAMPLE_NAME.fullmatch(name_key(name)) is not None


def names_variables(name: Hashable) -> bool:
    """Whether a column of this name, such as `analyte` or `taxon`, says what was measured."""
    return _VARIABLE_NAME.fullmatch(name_key(name)) is not None


def names_row_numbers(name: Hashable) -> bool:
    """Whether a program, and not the user, gave a column this name."""
    return _ROW_NUMBER.fullmatch(name_key(name)) is not None


def names_labels(name: Hashable) -> bool:
    """Whether a column of this name, such as `id` or `name`, holds labels of some kind."""
    return names_sites(name) or _LABEL_NAME.fullmatch(name_key(name)) is not None


def similar_columns(columns: Collection[Title], wanted: Hashable) -> list[Title]:
    """The column called `wanted`, or else those that differ from it only in letter case and outer spaces."""
    exact = [column for column in columns if column == wanted]
    return exact or [column for column in columns if str(column).strip().casefold() == str(wanted).strip().casefold()]


def find_column(columns: Collection[Title], wanted: Hashable, name: str) -> Title:
    """The one column that `wanted` means in the table called `name`."""
    found = similar_columns(columns, wanted)
    if len(found) == 1:
        return found[0]
    near = found or difflib.get_close_matches(str(wanted), [str(column) for column in columns], n=1)
    hint = f" Did you mean {' or '.join(map(repr, near))}?" if near else ""
    raise InputError(f"There is no column {wanted!r} in {name}.{hint} Its columns are {listed(columns, 30) or 'none'}.")
