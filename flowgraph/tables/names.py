"""Column names as people write them."""

import difflib
import re
from collections.abc import Collection
from typing import Any

from flowgraph.core.errors import InputError, listed

_PLACE = "site|station|stn|gauge|gage|plot|sample|quadrat|messstelle|standort|sitio|estacion|estación|stazione"
_NUMBERING = "id|no|nr|num|number|code|label"
_SITE_NAME = re.compile(rf"({_NUMBERING})?({_PLACE})({_NUMBERING})?|row(name|label)s?|tip(name|label)s?|staid")
_LABEL_NAME = re.compile(
    rf"({_NUMBERING}|name|node|tip|pid|site|station)s?|({_PLACE})names?|(location|point|node)({_NUMBERING})"
)


def name_key(name: Any) -> str:
    """A column name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def names_sites(name: Any) -> bool:
    """Whether a column of this name, such as `site` or `Station ID`, can only be the sites' labels."""
    return _SITE_NAME.fullmatch(name_key(name)) is not None


def names_labels(name: Any) -> bool:
    """Whether a column of this name, such as `id` or `name`, holds labels of some kind."""
    return names_sites(name) or _LABEL_NAME.fullmatch(name_key(name)) is not None


def similar_columns(columns: Collection[Any], wanted: Any) -> list[Any]:
    """The column called `wanted`, or else those that differ from it only in letter case and outer spaces."""
    exact = [column for column in columns if column == wanted]
    return exact or [column for column in columns if str(column).strip().casefold() == str(wanted).strip().casefold()]


def find_column(columns: Collection[Any], wanted: Any, name: str) -> Any:
    """The one column that `wanted` means in the table called `name`."""
    found = similar_columns(columns, wanted)
    if len(found) == 1:
        return found[0]
    near = found or difflib.get_close_matches(str(wanted), [str(column) for column in columns], n=1)
    hint = f" Did you mean {' or '.join(map(repr, near))}?" if near else ""
    raise InputError(f"There is no column {wanted!r} in {name}.{hint} Its columns are {listed(columns, 30) or 'none'}.")
