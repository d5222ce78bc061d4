"""Long tables, with a row for each result, made wide; detection limits; and the visits to a site combined."""

import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.types import BoolArray
from flowgraph.tables.dates import is_date, parse_dates
from flowgraph.tables.label_column import is_coordinate
from flowgraph.tables.layout import UNIT
from flowgraph.tables.names import find_column, name_key, names_labels, names_places, names_variables
from flowgraph.tables.numbers import (
    ABOVE_LIMIT,
    BELOW_LIMIT,
    MISSING_NUMBER,
    NOT_DETECTED,
    Text,
    is_missing,
    is_number,
    matches,
)
from flowgraph.tables.suspect_values import spellings_of_one_level, warn_of_missing_codes, warn_of_typing_slips

LIMIT_SHARES = {"half": 0.5, "limit": 1.0, "zero": 0.0}
_LIMIT_WORDS = {"half": "half that limit", "limit": "that limit", "zero": "zero"}

# What a column is for, by its `name_key`. Each begins with the names in the Water Quality Portal's two profiles
# (WQX 2 and 3) and in the USGS's rdb files, and goes on with those that laboratories use.
_EXPORTED_NAMES = "characteristicname|resultcharacteristic|parmcd"
_EXPORTED_VALUES = "resultmeasurevalue|resultmeasure|resultva"
_COUNTS = "count|abundance|individuals|cover|density|biomass|catch|anzahl"
_VALUES = f"{_EXPORTED_VALUES}|(result|measured)?values?|results?|conc(entration)?|(mess)?wert|valeur|valor|{_COUNTS}"
_UNIT = "(?!.*(limit|depth|time|comm)).*(units?|uom|einheit|unité|unidad)(code|name|label|ofmeasure(ment)?)?"
_REMARK = "(result)+detectioncondition(text)?|remarkcd|remarks?(code)?|(lab|result)?(qualifier|flag)|sign|operator"
_LIMIT = (
    "detectionquantitationlimitmeasuremeasurevalue|detectionlimitmeasurea|rptlevva"
    "|(detection|reporting)limit|m?dl|rl|lo[dqr]"
)
_LIMIT_UNIT = "detectionquantitationlimitmeasuremeasureunitcode|detectionlimitmeasureunita"
_VARIANT = (
    "(resultsample|sample)?fraction(text)?|activitymedia(name)?|mediumcd|(result)?methodspeciation(name)?"
    "|subjecttaxonomicname|resultbiologicaltaxon"
)
_VISIT = (
    "activitystart(date|(time)+)|activity(activity)?identifier|sample(dt|tm)"
    "|(sampl(e|ed|ing)|collection|visit|survey)?(date|time|datetime)|date(sampled|collected)|datum|fecha|year|month"
    "|season|(visit|survey|sample|rep(licate)?|campaign|round|trip|event|occasion|haul)(id|no|number)?"
)
_NOT_SAMPLES = {
    "activitytypecode": "quality control.*",
    "resultstatusidentifier|resultmeasurestatusidentifier": "rejected",
    "mediumcd": "..q",
    "(sample|qc)type(code)?": ".*(blank|spike).*",
}
_NOT_QUANTIFIED = r"\*?present (below|<).*|detected not quantified|between inst.*|trace"


@dataclass(frozen=True)
class Plan:
    """The arguments of `read_table` that reshape a table, and the `notes` that say what they did to this one."""

    names_from: list[str]
    values_from: str | None
    aggregate: str | None
    below_limit: str | None
    absent_as_zero: bool
    visits: bool
    is_export: bool = False
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_choice("aggregate", self.aggregate, (None, "mean", "median", "sum"))
        check_choice("below_limit", self.below_limit, (None, *LIMIT_SHARES))
        check_choice("absent_as_zero", self.absent_as_zero, (False, True))

    @property
    def is_long(self) -> bool:
        return bool(self.names_from or self.values_from or self.absent_as_zero)

    @property
    def is_asked(self) -> bool:
        return bool(self.is_long or self.aggregate or self.below_limit)


def _called(titles: Iterable[str], pattern: str) -> list[str]:
    return [title for title in titles if re.fullmatch(pattern, name_key(title))]


def _series(text: Text, title: str | None) -> pd.Series:
    """A column, or blanks in place of one that is not there."""
    cells = pa.repeat("", len(text.lines)) if title is None else text.columns[title]
    return pd.Series(pd.arrays.ArrowExtensionArray(cells))


def _is(cells: pd.Series, pattern: str) -> BoolArray:
    return matches(pa.array(cells), pattern)


def exported_columns(titles: Collection[str]) -> tuple[str, str] | None:
    """The columns of names and of values, if the Water Quality Portal or the USGS wrote this long table."""
    names, values = _called(titles, _EXPORTED_NAMES), _called(titles, _EXPORTED_VALUES)
    return (names[0], values[0]) if names and values else None


def without_controls(text: Text, notes: list[str]) -> Text:
    """A table of results without its blanks and other quality-control samples, and without rejected results."""
    dropped = np.zeros(len(text.lines), dtype=bool)
    for titles, pattern in _NOT_SAMPLES.items():
        for title in _called(text.columns, titles):
            dropped |= matches(text.columns[title], pattern)
    if dropped.all():
        raise InputError(f"Every row of {text.name} is a quality-control sample or a rejected result.")
    if dropped.any():
        notes.append(f"{_were(dropped.sum(), 'row')} left out as quality-control samples or rejected results.")
    return text.where(~dropped)


def long_call(text: Text, site: str, *, by_name: bool = False) -> str | None:
    """Advice that shows how to read the table, if it looks long: several variables named in one column."""

    def is_worded(title: str) -> bool:
        return not any(is_number(x) or is_date(x) or is_missing(x) for x in text.columns[title][:20].to_pylist())

    places = _series(text, site)
    others = [title for title in text.columns if title != site and not names_labels(title)]
    numeric = [title for title in others if any(map(is_number, text.columns[title][:20].to_pylist()))]
    values = _called(numeric, _VALUES) or ([] if by_name or len(numeric) > 2 else numeric[-1:])
    names = [title for title in others if names_variables(title)] or ([] if by_name else filter(is_worded, others))
    for title in names if values else ():
        pairs = pd.DataFrame({"site": places, "name": _series(text, title)})
        if title != values[0] and (distinct := pairs.drop_duplicates())["site"].duplicated().any():
            repeats = ', aggregate="mean"' * (len(distinct) < len(pairs))
            return (
                f"{text.name} is a long table, with a row for each {title} at each site. Make it wide with "
                f'names_from="{title}", values_from="{values[0]}"{repeats}. In Python, that is '
                f'fg.read_table("{text.name}", names_from="{title}", values_from="{values[0]}"{repeats}).'
            )
    return None


def check_is_wide(text: Text, chosen: str | None, *, is_numbered: bool) -> None:
    """Refuse a long table whose rows have numbers of their own, and name one whose rows have labels.

    Numbered rows with several measurements each may be plots or individuals, so those are only named too.
    """
    site = next(filter(names_places, text.columns), None)
    if site is not None and site != chosen and (advice := long_call(text, site, by_name=True)):
        others = [
            title for title in text.columns if title != chosen and not (names_labels(title) or is_coordinate(title))
        ]
        numeric = [title for title in others if any(map(is_number, text.columns[title][:20].to_pylist()))]
        if chosen is None or (is_numbered and len(numeric) - len(_called(numeric, f"{_LIMIT}|{_VISIT}")) < 2):
            raise InputError(advice)
        warn(advice)


def name_and_value_columns(text: Text, plan: Plan) -> tuple[list[str], str]:
    """The columns that the plan names. One that it leaves out must be plain from its name."""
    names = [find_column(text.columns, title, text.name) for title in plan.names_from]
    values = [find_column(text.columns, plan.values_from, text.name)] if plan.values_from else None
    names = names or list(filter(names_variables, text.columns))[: 2 * bool(values)]
    values = values or _called(text.columns, _VALUES)
    if not names or len(values) != 1 or values[0] in names or (len(names) > 1 and not plan.names_from):
        raise InputError(
            f'To make {text.name} wide, name two of its columns: names_from="..." for what was measured, and '
            f'values_from="..." for the results. Its columns are {listed(text.columns, 30)}.'
        )
    return names, values[0]


def _visit_columns(text: Text, taken: Iterable[str], variable_count: int) -> list[str]:
    """The columns that tell the visits to a site apart. One that differs between all variables numbers results."""
    others = text.only(title for title in text.columns if title not in set(taken))
    dates = (title for title, cells in others.columns.items() if all(map(is_date, cells[:20].to_pylist())))
    found = _called(others.columns, _VISIT) or list(dates)[:1]
    return [title for title in found if variable_count == 1 or len(text.columns[title].unique()) < len(text.lines)]


def widened(
    text: Text,
    site: str,
    names_from: list[str],
    values_from: str,
    wanted: list[str] | None,
    plan: Plan,
    *,
    keep_visits: bool,
) -> tuple[Text, list[str]]:
    """A table with the site and a column for each variable, and those variables.

    Where visits matter a row is one, and has the columns that tell it. Otherwise a site has as few rows as can be.
    """
    absent_as_zero, notes = plan.absent_as_zero, plan.notes
    names = _variable_names(text, names_from, [site, values_from])
    variables = sorted(names.unique())
    if wanted is not None:
        picked = [find_column(dict.fromkeys([*variables, site]), each, text.name) for each in wanted]
        variables = [each for each in dict.fromkeys(picked) if each in variables] or variables
    is_wanted = names.isin(variables).to_numpy(dtype=bool)
    repeats = pd.DataFrame({"site": _series(text, site), "name": names})[is_wanted].duplicated().any()
    # A taxon that one visit missed is a zero in the site's mean.
    by_visit = keep_visits or (absent_as_zero if plan.aggregate else plan.visits and repeats)
    visit = _visit_columns(text, [site, *names_from, values_from], names.nunique()) if by_visit else []
    if clash := [title for title in (site, *visit) if title in variables]:
        raise InputError(f"{text.name} has both a column and a variable called {listed(clash)}. Rename the column.")
    values, units = _values_and_units(text, values_from, names_from)
    _check_units(names[is_wanted], units[is_wanted], text, names_from)

    # A variable that one visit has twice goes on in a second row.
    keys = pd.DataFrame({at: _as_dates(_series(text, title)) for at, title in enumerate(visit)}, index=names.index)
    keys["site"] = _series(text, site)
    turn = keys.assign(name=names).groupby([*keys, "name"], sort=False).cumcount().to_numpy() * is_wanted
    row = keys.assign(turn=turn).groupby([*keys, "turn"], sort=False).ngroup().to_numpy()
    first = np.unique(row, return_index=True)[1]
    columns = {title: text.columns[title].take(first) for title in (site, *visit)}
    cells = pa.chunked_array([pa.array([*values.tolist(), "", "0"], pa.string())])
    records, absent = names.groupby(names).indices, 0
    for variable in variables:
        source = len(values) + (absent_as_zero & (turn[first] == 0))
        source[row[records[variable]]] = records[variable]
        absent += int(np.sum((source >= len(values)) & (turn[first] == 0)))
        columns[variable] = cells.take(source)
    if absent_as_zero and plan.aggregate in ("mean", "median") and not visit and turn.any():
        warn(
            f"No column of {text.name} tells the visits to a site apart, so a {listed(names_from)} that only some of "
            f"them found has no zeros in its {plan.aggregate}. If the rows are visits, call their column 'visit'."
        )
    pairs = f"of a {'visit' if visit else 'site'} and a {listed(names_from)}"
    if absent and absent_as_zero:
        notes.append(f"{_were(absent, 'combination', f' {pairs} with no row')} taken as zero.")
    elif absent and re.fullmatch(_COUNTS, name_key(values_from)):
        notes.append(f"{_were(absent, 'combination', f' {pairs} with no row')} left missing, not taken as zero.")
    return replace(text, columns=columns, lines=text.lines[first]), variables


def _variable_names(text: Text, names_from: list[str], taken: list[str]) -> pd.Series:
    names = _series(text, names_from[0])
    if (blank := _is(names, "")).any():
        raise InputError(
            f"{counted(blank.sum(), 'row')} with no {names_from[0]} in {text.name}: line {listed(text.lines[blank])}. "
            "Name what was measured, or delete those rows."
        )
    if twins := spellings_of_one_level(names):
        warn(f"In {text.name}, {listed([repr(x) for x in twins])} are kept as separate variables. Are they one?")
    # Dissolved and total phosphorus are two variables, and so are nitrate as N and as NO3.
    for title in dict.fromkeys([*names_from[1:], *_called(text.columns, _VARIANT)]):
        if title != names_from[0] and title not in taken:
            detail = _series(text, title)
            differs = (detail.groupby(names).transform("nunique") > 1) | (title in names_from)
            names = names.mask(differs & (detail != ""), names + ", " + detail)
    return names


def _as_dates(cells: pd.Series) -> pd.Series:
    """One date in two spellings is one visit. Text that is no certain date is compared as it stands."""
    with suppress(InputError):
        return cells.map(dict(zip(spellings := cells.unique().tolist(), parse_dates(spellings, ""), strict=True)))
    return cells


def _unit_column(text: Text) -> str | None:
    """The column of the results' units. A sampling unit, such as a pool, has the name but not the values."""
    titles = _called(text.columns, _UNIT)
    plain = _called(titles, "resultmeasure.*") or [x for x in titles if matches(text.columns[x], UNIT.pattern).any()]
    return next(iter(plain or _called(titles, "(result)?units?|uom|einheit|unité|unidad|unitofmeasure")), None)


def _values_and_units(text: Text, values_from: str, names_from: list[str]) -> tuple[pd.Series, pd.Series]:
    """Each result, written as <0.05 where other columns say that it is below a limit, and its unit."""
    others = text.only(title for title in text.columns if title not in (values_from, *names_from))
    units = _series(text, _unit_column(others))
    limits, limit_units = (_series(text, [*_called(others.columns, x), None][0]) for x in (_LIMIT, _LIMIT_UNIT))
    values = _series(text, values_from)
    is_given = _is(values, r"[\d.,]*[1-9].*")
    below, above = _is(values, f"{NOT_DETECTED}|{_NOT_QUANTIFIED}"), np.zeros(len(values), dtype=bool)
    is_limit = np.zeros(len(values), dtype=bool)
    # Under whatever name, a column with a bare < in it qualifies the results.
    signed = [title for title, cells in others.columns.items() if pc.any(pc.equal(cells, "<")).as_py()]
    for remarks in (_series(text, title) for title in {*_called(others.columns, _REMARK), *signed}):
        below |= _is(remarks, f"{NOT_DETECTED}|uj") | (_is(remarks, _NOT_QUANTIFIED) & ~is_given)
        above |= _is(remarks, ">=?|≥|(present )?above .*(limit|range)")
        is_limit |= _is(remarks, "[<>]=?|[≤≥]|uj?")
    for title in _called(others.columns, "remarkcd"):  # The USGS's M and N: present, but not quantified.
        below |= matches(text.columns[title], "m|n") & ~is_given
    for titles, answer in (("(is)?censored|nondetect", "true|yes|y|1"), ("detect(ed|flag)?", "false|no|n")):
        for title in _called(others.columns, titles):
            flagged = matches(text.columns[title], answer) & (is_given | ~_is(limits, MISSING_NUMBER))
            below, is_limit = below | flagged, is_limit | flagged
    # Beside "<" the value is the limit. Beside "Not Detected" it may be anything, and the limit's own column is better.
    from_limits = (below | above) & ~_is(limits, MISSING_NUMBER) & ~(is_given & (is_limit | above))
    bounds = values.where(is_given, "").mask(from_limits, limits)
    is_open = ~_is(values, f"{BELOW_LIMIT.pattern}|{ABOVE_LIMIT}")
    values = values.mask(below & is_open, "<" + bounds).mask(above & is_open, ">" + bounds)
    units = units.mask(from_limits & (limit_units != ""), limit_units)
    return values, units.mask(_is(values, MISSING_NUMBER), "")


def _check_units(names: pd.Series, units: pd.Series, text: Text, names_from: list[str]) -> None:
    found: dict[str, dict[str, str]] = {}
    for name, unit in pd.DataFrame({"name": names, "unit": units}).drop_duplicates().itertuples(index=False):
        if not is_missing(unit):  # Case folding also makes the two characters for micro one.
            found.setdefault(name, {}).setdefault(unit.casefold().replace("μ", "u").replace(" ", ""), unit)
    if mixed := [f"{name} ({listed(sorted(own.values()))})" for name, own in sorted(found.items()) if len(own) > 1]:
        apart = ", ".join(f'"{title}"' for title in (*names_from, _unit_column(text)) if title)
        raise InputError(
            f"{counted(len(mixed), 'variable')} in {text.name} with results in more than one unit: {listed(mixed)}. "
            f"Convert them to one unit, or pick other columns. To keep the units apart, use names_from=[{apart}]."
        )


def without_limits(text: Text, titles: list[str], plan: Plan) -> tuple[Text, dict[str, BoolArray]]:
    """The table with each limit as a plain number, and which values of each column were below theirs.

    Other text among numbers is missing in an export, where it is a code such as Ice. In a table that is reshaped it
    is refused, and in any other its column stays text.
    """
    below_limit, exported, strict = plan.below_limit, plan.is_export, plan.is_long or plan.aggregate
    if not (plan.is_asked or exported):
        return text, {}
    columns, marked = dict(text.columns), {}
    below_counts, above_counts, stray_counts = Counter[str](), Counter[str](), Counter[str]()
    for title in titles:
        cells = text.columns[title]
        below, above = matches(cells, BELOW_LIMIT.pattern), matches(cells, ABOVE_LIMIT)
        unstated, filled = matches(cells, NOT_DETECTED), ~matches(cells, MISSING_NUMBER)
        stray = filled & ~(below | above | unstated | matches(cells, r"[+\-−–]?[\d.,][\d.,'’ ]*(e[+-]?\d+)?"))
        if not exported and (2 * stray.sum() >= filled.sum() or (stray.any() and not strict)):
            continue
        if below_limit is None and (limited := below | unstated).any():
            raise InputError(
                f"{title} in {text.name} has {counted(limited.sum(), 'value')} below a detection limit, such as "
                f"{cells[limited.argmax()].as_py().rstrip('<') or 'not detected'}. Say what stands for them: "
                'below_limit="half", below_limit="limit" or below_limit="zero".'
            )
        if below_limit != "zero":
            stray, unstated = stray | unstated, np.zeros_like(unstated)
        if stray.any() and not exported:
            odd = [repr(cell if cell != "<" else "not detected") for cell in cells.filter(stray).unique().to_pylist()]
            raise InputError(
                f"{title} in {text.name} has {counted(stray.sum(), 'value')} with neither a number nor a stated limit: "
                f"{listed(odd)}. Write a limit as <0.05, and leave a missing value empty; or pick other columns."
            )
        stray_counts.update(f"{title}: {x.strip('<>') or 'no limit given'}" for x in cells.filter(stray).to_pylist())
        below_counts[title], above_counts[title] = (below | unstated).sum(), above.sum()
        if (below | above | unstated | stray).any():
            bare = pc.replace_substring_regex(cells, "^[<>≤≥]=? ?", "")
            columns[title] = pc.if_else(stray, "", pc.if_else(unstated, "0", bare))
        if below.any():
            marked[title] = below
    for counts, which, fate in (
        (below_counts, " below a detection limit", f"replaced by {_LIMIT_WORDS.get(str(below_limit))}"),
        (above_counts, " above an upper limit", "replaced by that limit"),
        (stray_counts, " with no number", "taken as missing"),
    ):
        if counts.total():
            where = listed([f"{title}: {count:,}" for title, count in (+counts).most_common()], 10)
            plan.notes.append(f"{_were(counts.total(), 'result', which)} {fate} ({where}).")
    return replace(text, columns=columns), marked


def aggregated(table: pd.DataFrame, name: str, plan: Plan) -> pd.DataFrame:
    """A row for each site. Text, dates and coordinates are kept where all the rows of each site agree."""
    how, notes, all_vary = plan.aggregate, plan.notes, plan.is_long
    warn_of_missing_codes(table.select_dtypes("number"), name)  # No model could find them in a mean.

    def is_measured(title: Hashable) -> bool:
        describes = names_labels(title) or re.fullmatch(_VISIT, name_key(title))
        is_place = is_coordinate(title) and groups[title].nunique().max() <= 1 and name_key(title) not in ("n", "e")
        return table[title].dtype.kind in "fiub" and (all_vary or not (describes or is_place))

    groups = table.groupby(level=0, sort=False)
    measured = list(filter(is_measured, table.columns))
    fixed = [title for title in table.columns if title not in measured and groups[title].nunique().max() <= 1]
    combined = groups[measured].sum(min_count=1) if how == "sum" else groups[measured].agg(how)
    counts = groups[measured].count().to_numpy()
    if (repeated := counts > 1).any():
        notes.append(
            f"{counts[repeated].sum():,} repeated values at {counted(repeated.any(axis=1).sum(), 'site')} were "
            f"combined into {repeated.sum():,} by their {how}, up to {counts.max():,} at a time."
        )
    if lost := [title for title in table.columns if title not in measured and title not in fixed]:
        warn_of_typing_slips(table[lost], name)
        notes.append(f"{_were(len(lost), 'column')} left out, as differing between a site's rows: {listed(lost)}.")
    return pd.concat([combined, groups[fixed].first()], axis=1)[[x for x in table.columns if x not in lost]]


def _were(count: int, noun: str, which: str = "") -> str:
    return f"{counted(count, noun)}{which} {'was' if count == 1 else 'were'}"
