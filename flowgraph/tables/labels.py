"""Site labels: their one order, and when two of them name the same site."""

import datetime
import numbers
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable

import numpy as np
import pandas as pd

from flowgraph.core.errors import InputError, counted, listed
from flowgraph.core.types import IntArray
from flowgraph.tables.dates import is_date, parse_dates

_WHOLE_WITH_POINT = re.compile(r"(-?(?:0|[1-9]\d*))\.0+")
_DECIMAL = re.compile(r"-?(0|[1-9]\d*)[.,]\d+")
_LIKELY_CAUSES: dict[str, Callable[[str], str]] = {
    "in leading zeros, which a spreadsheet drops from numbers": lambda key: re.sub(r"(?<!\d)0+(?=\d)", "", key),
    "in letter case": str.casefold,
    "in accents, spaces or punctuation": lambda key: re.sub(
        r"[\W_]", "", unicodedata.normalize("NFKD", key.casefold())
    ),
}


def label_order(labels: pd.Index) -> IntArray:
    """Positions that sort the labels. Results that must not depend on row order are computed in this one."""
    if isinstance(labels, pd.CategoricalIndex):  # The order of its categories may be that of the rows.
        labels = pd.Index(np.asarray(labels))
    try:
        return np.asarray(labels.argsort(), dtype=np.int64)
    except TypeError:
        # The type's name settles 7 against "7".
        return np.lexsort(([type(label).__name__ for label in labels], [str(label) for label in labels]))


def numbered(prefix: str, labels: pd.Index) -> pd.Index:
    """The labels as text, each after `prefix`."""
    if labels.dtype == np.int64:  # Arrow writes whole numbers many times faster.
        labels = labels.astype("int64[pyarrow]").astype("string[pyarrow]")
    return prefix + labels.to_flat_index().astype(str)


def check_unique(labels: pd.Index, name: str, hint: str = "") -> None:
    """Refuse labels that repeat in the table called `name`."""
    if not labels.is_unique:
        repeated = labels[labels.duplicated()].unique()
        raise InputError(
            f"{counted(len(repeated), 'label')} repeated in {name}: {listed(repeated)}. "
            f"Give each site one row and a label of its own.{hint}"
        )


def match_labels(wanted: pd.Index, available: pd.Index) -> IntArray:
    """The position in `available`, which has no repeats, of each wanted label, or -1.

    Equal labels match first. Of the rest, those match that are one label written in two ways: 7, "7" and 7.0;
    Puma_concolor and Puma concolor; a date and its text. Letter case and leading zeros tell labels apart.
    """
    if wanted is available or (wanted.dtype == available.dtype and wanted.equals(available)):
        return np.arange(len(wanted), dtype=np.int64)
    if not wanted.is_unique:
        distinct = wanted.unique()
        return match_labels(distinct, available)[distinct.get_indexer(wanted)]
    check_unique(available, "the labels to match")
    rows = _match_equal(wanted, available)
    open_wanted = np.flatnonzero(rows < 0)
    open_rows = np.delete(np.arange(len(available)), rows[rows >= 0])
    if not len(open_wanted) or not len(open_rows):
        return rows
    seekers = _group_by_key(wanted, open_wanted, available)
    for key, found in _group_by_key(available, open_rows, wanted).items():
        if key not in seekers:
            continue
        if len(found) > 1 or len(seekers[key]) > 1:
            raise InputError(
                f"The labels {wanted[seekers[key]].tolist()} on one side and {available[found].tolist()} on the other "
                "cannot be paired, as they are ways to write the same label. Spell each site alike in both."
            )
        rows[seekers[key][0]] = found[0]
    return rows


def describe_mismatch(first: pd.Index, second: pd.Index, first_name: str, second_name: str) -> str:
    """Sentences that name the labels found only in `first` or only in `second`, and the likely cause."""
    sentences = [
        f"{counted(len(labels), 'site')} only in {name}: {listed(labels)}."
        for labels, name in ((first, first_name), (second, second_name))
        if len(labels)
    ]
    return " ".join([*sentences, likely_cause(first, second)]).strip()


def likely_cause(first: pd.Index, second: pd.Index) -> str:
    """A sentence on why labels of `first` found no match in `second`, if two of them are nearly alike; else ""."""
    for cause, blur in _LIKELY_CAUSES.items():
        blurred = {blur(_key(label)): label for label in second}
        twin = next((label for label in first if blur(_key(label)) in blurred), None)
        if twin is not None:
            return f"{twin} and {blurred[blur(_key(twin))]} differ only {cause}."
    return ""


def _match_equal(wanted: pd.Index, available: pd.Index) -> IntArray:
    if wanted.dtype != available.dtype and not {wanted.dtype.kind, available.dtype.kind} <= set("iuf"):
        # Given dates on one side, pandas would parse text on the other, month first.
        if "M" in (wanted.dtype.kind, available.dtype.kind) or "period" in f"{wanted.dtype}{available.dtype}":
            return np.full(len(wanted), -1, dtype=np.int64)
        wanted, available = wanted.to_flat_index().astype(object), available.to_flat_index().astype(object)
    return np.array(available.get_indexer(wanted), dtype=np.int64)


def _group_by_key(labels: pd.Index, positions: IntArray, other: pd.Index) -> dict[str, list[int]]:
    """The positions that bear each key. The type of the `other` side says what text may stand for."""
    values = _as_dates(labels)[positions].tolist()
    if other.dtype.kind == "f":
        values = [float(x.replace(",", ".")) if isinstance(x, str) and _DECIMAL.fullmatch(x) else x for x in values]
    groups = defaultdict(list)
    for position, value in zip(positions.tolist(), values, strict=True):
        groups[_key(value)].append(position)
    return groups


def _as_dates(labels: pd.Index) -> pd.Index:
    """The labels as dates, if all are full dates that can be read in one way only."""
    if labels.inferred_type != "string" or labels.hasnans or not all(map(is_date, labels)):
        return labels
    if any(re.fullmatch(r"\d+\.\d+|\d+[-/]\d", label) for label in labels):  # 2019.1 and 2019-1 number samples.
        return labels
    try:
        return parse_dates(labels.tolist(), "the labels")
    except InputError:
        return labels


def _key(label: object) -> str:
    """The one spelling of a label."""
    if isinstance(label, pd.Period):
        label = label.start_time
    if isinstance(label, datetime.date | np.datetime64) and not pd.isna(label):
        moment = pd.Timestamp(label)
        return str((moment.tz_convert("UTC") if moment.tz else moment).isoformat()).removesuffix("T00:00:00")
    if isinstance(label, numbers.Real) and not isinstance(label, numbers.Integral) and float(label).is_integer():
        return str(int(float(label)))
    text = " ".join(unicodedata.normalize("NFC", str(label)).replace("_", " ").split())
    whole = _WHOLE_WITH_POINT.fullmatch(text)
    return whole[1] if whole else text
