"""What a site says of its own line: the id of its reach, the name of its stream, or its drainage area."""

import re
import unicodedata
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from flowgraph.core.errors import InputError, listed
from flowgraph.core.types import BoolArray, FloatArray
from flowgraph.sources.streams.edges import DRAINAGE_AREAS
from flowgraph.sources.streams.geometry import Spots
from flowgraph.sources.streams.linework import Linework
from flowgraph.tables.names import find_column, name_key

# An id counts only under the same name in both tables. The plain `id` of a site is its own.
_REACH_ID = re.compile(
    r"rid|comid|nhdplusid|permanentidentifier|hyrivid|linkno|reachcode|nz(segment|reach)"
    r"|(reach|segment|seg|link|line|flowline|edge|stream|river)(id|no|number)|reach|segment"
)
_STREAM = r"(gnis|stream|river|creek|waterbody|watercourse)name|stream|river|creek|waterbody|watercourse"
_SITES_STREAM = re.compile(rf"{_STREAM}|stationnm|monitoringlocationname")
_LINES_STREAM = re.compile(rf"{_STREAM}|name1?|toponyme")
# A gauge is called "Bear Creek near Boise", and the map's "Bear Creek" is the field sheet's "Bear Cr." or "Bear".
_WHERE_ON_IT = re.compile(r"\s(at|near|nr|above|abv?|below|blw?)\s.*")
_KINDS_OF_STREAM = frozenset({"river", "riv", "r", "creek", "cr", "ck", "crk", "c", "brook", "stream", "rio", "the"})

_SQUARE_MILE = 2.589988110336
_KM2_IN = {"km2": 1.0, "sqkm": 1.0, "mi2": _SQUARE_MILE, "sqmi": _SQUARE_MILE, "ha": 0.01, "m2": 1e-6}
_AREA = re.compile(
    rf"(?:(?:drain(?:age)?|catchment|upstream|basin|watershed)area|(?:drain|da)(?=.))({'|'.join(_KM2_IN)}|)"
)
_AREA_COLUMNS = {"drainareava": _SQUARE_MILE} | {name_key(name): km2 for name, km2 in DRAINAGE_AREAS.items()}
# A published area and a map's seldom differ by more than half. Of lines that fit to within 15% of each other, the
# area prefers none; and only beyond twofold does it speak against a line when it has no better one to offer.
_AREA_FITS, _AREAS_ALIKE, _AREA_CONTRADICTS = np.log([1.5, 1.15, 2])


@dataclass(frozen=True, eq=False)
class Clue:
    """What each site `says` in its `column`, and what each row of the flowlines `holds`. NaN says nothing.

    Areas are in km². Ids and names are numbered, and one that no line has is -1.
    """

    kind: Literal["id", "name", "area"]
    column: Hashable
    says: FloatArray
    holds: FloatArray

    def judge(self, linework: Linework, spots: Spots, among: BoolArray) -> tuple[BoolArray, BoolArray]:
        """Which of the spots `among` these fit what their site says, and which spots contradict it."""
        says, holds = self.says[spots.point], self.holds[linework.rows[spots.line]]
        if self.kind != "area":
            # A name that is nowhere on the map is more likely spelt another way than wrong.
            return among & (says == holds), (says != holds) & (holds >= 0) & (says >= (-1 if self.kind == "id" else 0))
        misfit = np.log(np.maximum(says / holds, np.maximum(self._least_area(linework, spots) / says, 1)))
        best = np.full(len(self.says), np.inf)
        np.fmin.at(best, spots.point[among], misfit[among])
        return among & (misfit <= np.minimum(best[spots.point] + _AREAS_ALIKE, _AREA_FITS)), misfit > _AREA_CONTRADICTS

    def _least_area(self, linework: Linework, spots: Spots) -> FloatArray:
        """A line's area is that at its lower end. At its upper end, it is that of the lines that flow into it."""
        areas = self.holds[linework.rows]
        inflow = np.bincount(linework.heads, np.nan_to_num(areas), linework.n_nodes)
        bottom = areas[spots.line]
        top = np.minimum(inflow[linework.tails[spots.line]], bottom)
        along = linework.shapes.along(spots) / linework.shapes.lengths[spots.line]
        down = np.where(linework.turned[spots.line], 1 - along, along)
        return top + (bottom - top) * down**2  # A catchment grows about as the square of its length.


def find_clues(sites: pd.DataFrame, lines: pd.DataFrame, snap_by: str | None) -> list[Clue]:
    """The clues that both tables have, the surest first; or only that in the column `snap_by`."""
    if snap_by == "distance":
        return []
    ours, theirs = _columns(sites), _columns(lines)
    if snap_by is not None:
        chosen = ours[name_key(find_column([column.name for column in ours.values()], snap_by, "the sites"))]
        ours = {name_key(chosen.name): chosen}
    clues = [_numbered("id", ours[key], theirs[key]) for key in ours if _REACH_ID.fullmatch(key) and key in theirs]
    names = [_text_column(columns, pattern) for columns, pattern in ((ours, _SITES_STREAM), (theirs, _LINES_STREAM))]
    if names[0] is not None and names[1] is not None:
        clues.append(_numbered("name", names[0], names[1]))
    said = site_areas(sites if snap_by is None else pd.DataFrame({chosen.name: chosen, **_unit_columns(sites)}))
    if said is not None and (held := site_areas(lines)) is not None:
        clues.append(Clue("area", *said, held[1]))
    if snap_by is None or clues:
        return clues
    key = name_key(chosen.name)
    if key not in theirs and key != "snapline":
        raise InputError(
            f"The flowlines have no column to compare with {chosen.name} of the sites, only "
            f"{listed([column.name for column in theirs.values()], 20) or 'their geometry'}. Give the column the same "
            'name in both, or use snap_by="distance".'
        )
    return [_numbered("id", chosen, theirs[key] if key in theirs else lines.index.to_series())]


def site_areas(table: pd.DataFrame) -> tuple[Hashable, FloatArray] | None:
    """The column of drainage areas, if there is one, and its values in km², which are NaN where it has none.

    A name that gives no unit is taken for km².
    """
    columns = _columns(table)
    units: dict[str, float | FloatArray] = {key: km2 for key, km2 in _AREA_COLUMNS.items() if key in columns}
    units |= {
        key: _KM2_IN.get(found[1], 1.0) for key in columns if key not in units and (found := _AREA.fullmatch(key))
    }
    if "drainageareameasuremeasurevalue" in columns:  # The Water Quality Portal has a unit for each row.
        for unit in _unit_columns(table).values():
            units["drainageareameasuremeasurevalue"] = unit.map(
                lambda text: _KM2_IN.get(name_key(text), np.nan)
            ).to_numpy(dtype=np.float64)
    for key, km2 in units.items():
        areas = pd.to_numeric(columns[key], errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan) * km2
        if (known := (areas > 0) & (areas < np.inf)).any():
            return columns[key].name, np.where(known, areas, np.nan)
    return None


def _unit_columns(table: pd.DataFrame) -> dict[Hashable, pd.Series]:
    return {name: column for name, column in table.items() if name_key(name) == "drainageareameasuremeasureunitcode"}


def _columns(table: pd.DataFrame) -> dict[str, pd.Series]:
    """The columns and a named index, by the keys of their names."""
    index = {} if table.index.name is None else {name_key(table.index.name): table.index.to_series()}
    return index | {name_key(name): column for name, column in table.items() if column.dtype.name != "geometry"}


def _text_column(columns: dict[str, pd.Series], pattern: re.Pattern[str]) -> pd.Series | None:
    found = (column for key, column in columns.items() if pattern.fullmatch(key) and column.dtype.kind in "OU")
    return next((column for column in found if column.notna().any()), None)


def _numbered(kind: Literal["id", "name"], says: pd.Series, holds: pd.Series) -> Clue:
    """Number the values of both columns alike, however each spells or stores them."""
    (said, our_values), (held, their_values) = (
        (column if column.dtype.kind in "iuf" else column.astype("string")).factorize() for column in (says, holds)
    )
    ours, theirs = our_values, their_values
    if not (our_values.dtype.kind in "iuf" and their_values.dtype.kind in "iuf"):
        ours, theirs = (_id_keys(values) if kind == "id" else _name_keys(values) for values in (ours, theirs))
    known = theirs.unique()

    def numbers(codes: np.ndarray, keys: pd.Index) -> FloatArray:
        return np.append(np.where(keys.isin([""]), np.nan, known.get_indexer(keys)), np.nan)[codes]

    return Clue(kind, says.name, numbers(said, ours), numbers(held, theirs))


def _id_keys(ids: pd.Index) -> pd.Index:
    """7, 7.0 and "007" are one reach: a spreadsheet turns each into the others."""
    return ids.astype(str).str.strip().str.replace(r"^0+(?=\d)|\.0$", "", regex=True)


def _name_keys(names: Iterable[object]) -> pd.Index:
    keys = []
    for name in names:
        plain = "".join(x for x in unicodedata.normalize("NFKD", str(name).casefold()) if not unicodedata.combining(x))
        words = re.findall(r"[^\W_]+", _WHERE_ON_IT.sub("", plain))
        keys.append("".join([word for word in words if word not in _KINDS_OF_STREAM] or words))
    return pd.Index(keys, dtype=object)
