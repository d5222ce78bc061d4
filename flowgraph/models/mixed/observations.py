"""A mixed model's response, and the tables that go with it by site or by visit. Any may have gaps."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.types import FloatArray, IntArray, Table
from flowgraph.tables.align import (
    POSITION,
    align,
    as_table,
    match_rows,
    numbers_with_gaps,
    numeric_values,
    settle_labels,
)
from flowgraph.tables.labels import check_unique, label_order, match_labels


@dataclass(frozen=True, eq=False)
class Observations:
    """The rows of the response that have any value, in the order of their sites' labels, and then of their own.

    Attributes
    ----------
    values
        Indexed by site, or by visit if there are `visits`.
    sites, rows
        All the sites of the model, and the position among them of each row's.
    visits
        The site, or -1, of every row that was given, with or without values.
    given
        The position of each row among those that were given.
    """

    values: pd.DataFrame
    sites: pd.Index
    rows: IntArray
    visits: pd.Series | None
    given: IntArray

    def spread(self, data: Table, name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        """A table by site or by visit, at the rows of `values` and at all the `sites`, blank where it is not known.

        A column by visit is known at the sites only if it never differs among the visits to one.
        """
        if self.visits is None or (by_visit := self._by_visit(data, self.visits.index, name)) is None:
            if isinstance(data, pd.DataFrame):
                data = settle_labels(data, self.sites, name)
            table = labelled(data, self.sites, name)
            by_site = _take(table, match_labels(self.sites, table.index), self.sites)
            return by_site.iloc[self.rows].set_axis(self.values.index), by_site
        groups = by_visit[self.visits.to_numpy() >= 0].groupby(self.visits[self.visits >= 0].to_numpy())
        steady = groups.first().loc[:, (groups.nunique() <= 1).all()]
        by_site = steady.reindex(index=range(len(self.sites)), columns=by_visit.columns).set_axis(self.sites)
        return by_visit.iloc[self.given].set_axis(self.values.index), by_site

    def numbers(self, data: Table | float | None, name: str, default: float) -> FloatArray:
        """A number for each row, from one for all or from a column. It is NaN where that has none."""
        if data is None or isinstance(data, Real):
            return np.full(len(self.rows), default if data is None else float(data))
        if isinstance(data, str):
            raise InputError(f"Give the values of {name}, not the name of their column: table[{data!r}].")
        table = self.spread(data, name)[0]
        if table.shape[1] != 1:
            raise InputError(f"Give one column for {name}, not {table.shape[1]:,}.")
        return numbers_with_gaps(table, name)[:, 0]

    def _by_visit(self, data: Table, visits: pd.Index, name: str) -> pd.DataFrame | None:
        """`data` with a row for each of the `visits`, or None if it is by site."""
        if not isinstance(data, pd.DataFrame | pd.Series):
            table = as_table(data, name)
            return table if len(table) == len(visits) else None
        table = pd.DataFrame(data)
        if table.index.equals(visits) and (table.index.name == visits.name or table.index.name != self.sites.name):
            fits_sites = table.index.name is None and len(table) == len(self.sites) and visits.is_unique
            if fits_sites and (np.diff(self.rows) == 0).any() and (match_labels(self.sites, visits) >= 0).all():
                warn(
                    f"The visits are labelled just as the sites are, and the rows of {name} are taken to be visits. "
                    "If they are sites, or to be rid of this warning, label the visits differently."
                )
            return table
        if not visits.is_unique:
            return None
        rows = match_labels(visits, as_table(table, name).index)
        as_visits = float(np.mean(rows[self.given] >= 0))
        as_sites = float(np.mean(match_labels(self.sites[self.rows], table.index) >= 0))
        if as_visits == as_sites == 1:  # Visits and sites are both numbered, so look for another sign.
            named = table.index.name is not None and visits.name != self.sites.name
            if named and table.index.name in (visits.name, self.sites.name):
                as_sites = float(table.index.name == self.sites.name) * 2
            elif (len(table) == len(visits)) != (len(table) == len(self.sites)):
                as_sites = float(len(table) == len(self.sites)) * 2
            else:
                raise InputError(
                    f"The labels of {name} could be those of the sites or of the visits. Name its index like that of "
                    "the response if it is by visit, or label the visits differently from the sites."
                )
        return _take(table, rows, visits) if as_visits > as_sites else None


def read_observations(
    response: Table, visits: Table | None, sites: pd.Index, members: dict[str, pd.Index]
) -> Observations:
    """Check the response, whose rows are `visits` if those are given. `members` has the sites of each process."""
    if visits is None:
        if isinstance(response, pd.DataFrame | pd.Series):
            check_unique(response.index, "the response", " For repeated visits, give the site of each row as sites=.")
            response = settle_labels(pd.DataFrame(response), sites, "the response")
        table = labelled(response, sites, "the response")
        labels = table.index
    else:
        is_table = isinstance(response, pd.DataFrame | pd.Series)
        table = pd.DataFrame(response) if is_table else as_table(response, "the response")
        if not is_table and isinstance(visits, pd.Series) and len(visits) == len(table):
            table = table.set_axis(visits.index)  # A bare array is taken in order: its positions are no labels.
        labels = _sites_of_visits(visits, table.index)
    if not table.shape[1] or not table.columns.is_unique:
        raise InputError(f"The response needs columns with a name each, and has {listed(table.columns) or 'none'}.")
    if len(empty := table.columns[table.isna().all()]):
        raise InputError(f"The response has no values in {counted(len(empty), 'column')}: {listed(empty)}.")
    given = np.flatnonzero(table.notna().any(axis=1))
    if visits is not None and len(blank := table.index[given][labels[given].isna()]):
        raise InputError(f"No site is given for {counted(len(blank), 'visit')}: {listed(blank)}. Give each its site.")
    rows, wanted = np.full(len(table), -1), given if visits is None else np.flatnonzero(labels.notna())
    rows[wanted] = match_labels(labels[wanted], sites)
    if len(unknown := labels[given][rows[given] < 0].unique()):
        names = [name for name, own in members.items() if (match_labels(unknown, own) < 0).any()]
        raise InputError(
            f"The response has {'visits to ' * (visits is not None)}{counted(len(unknown), 'site')} missing from "
            f"{listed(names)}: {listed(unknown)}. "
            f"The sites there are {listed(sites) or 'not shared by the processes'}. "
            "Index the response by the same labels, or leave these rows out."
        )

    if visits is None:
        given = given[label_order(sites[rows[given]])]
    else:
        seen, site_of = np.unique(rows[given], return_inverse=True)
        ranks = np.argsort(label_order(sites[seen]))[site_of]
        given = given[np.lexsort((np.argsort(label_order(table.index[given])), ranks))]
    used = table.iloc[given].set_axis(sites[rows[given]] if visits is None else table.index[given])
    values = np.full(used.shape, np.nan)
    for position, known in enumerate(used.notna().to_numpy().T):
        values[known, position] = numeric_values(used.iloc[known, [position]], "the response")[:, 0]
    by_visit = None if visits is None else pd.Series(rows, table.index)
    return Observations(pd.DataFrame(values, used.index, used.columns), sites, rows[given], by_visit, given)


def labelled(data: Table, sites: pd.Index, name: str) -> pd.DataFrame:
    """A table by site, which may lack some of the `sites` if it has labels."""
    if not isinstance(data, pd.DataFrame | pd.Series):
        return align(data, sites, name, "the graph")
    table = as_table(data, name)
    if POSITION in (sites.name, table.index.name):
        match_rows(sites, table.index, name, "the graph")
    return table


def _sites_of_visits(visits: Table, rows: pd.Index) -> pd.Index:
    if isinstance(visits, str | Mapping) or np.ndim(visits) != 1:
        raise InputError("sites takes the site of each row of the response, as one column: sites=table['site'].")
    if isinstance(visits, pd.Series) and not visits.index.equals(rows):
        check_unique(rows, "the response")
        visits = _take(as_table(visits, "sites"), match_labels(rows, visits.index), rows).iloc[:, 0]
    labels = pd.Index(visits, tupleize_cols=False)
    if len(labels) != len(rows):
        raise InputError(f"sites has {counted(len(labels), 'label')}, and the response {counted(len(rows), 'row')}.")
    return pd.Index(np.asarray(labels)) if isinstance(labels, pd.CategoricalIndex) else labels


def _take(table: pd.DataFrame, rows: IntArray, index: pd.Index) -> pd.DataFrame:
    """The rows at these positions, blank for -1."""
    return table.reset_index(drop=True).reindex(rows).set_axis(index)
