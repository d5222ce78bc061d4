"""A mixed model's response and covariates, either of which may be known at only some of the sites."""

from typing import Any

import numpy as np
import pandas as pd

from flowgraph.core.errors import InputError, counted, listed
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.models.mixed.blup import Blup
from flowgraph.models.mixed.covariances import Processes
from flowgraph.models.regression.design import read_design
from flowgraph.models.regression.response import read_response
from flowgraph.tables.align import POSITION, align, as_table, is_labelled, match_rows, numeric_values, table_of
from flowgraph.tables.labels import label_order, match_labels


def read_observations(response: Any, processes: Processes) -> tuple[pd.DataFrame, IntArray]:
    """The numbers of the sites that have any, in the order of their labels, and those sites' positions."""
    table = _labelled(response, processes.sites, "the response")
    if not table.shape[1] or not table.columns.is_unique:
        raise InputError(f"The response needs columns with a name each, and has {listed(table.columns) or 'none'}.")
    if len(empty := table.columns[table.isna().all()]):
        raise InputError(f"The response has no values in {counted(len(empty), 'column')}: {listed(empty)}.")
    table = table[table.notna().any(axis=1)]
    rows = match_labels(table.index, processes.sites)
    if len(unknown := table.index[rows < 0]):
        raise InputError(
            f"The response has {counted(len(unknown), 'site')} missing from {listed(processes.lacking(unknown))}: "
            f"{listed(unknown)}. The sites there are {listed(processes.sites) or 'not shared by the processes'}. "
            "Index the response by the same labels, or leave these rows out."
        )
    order = label_order(processes.sites[rows])
    table = table.iloc[order].set_axis(processes.sites[rows[order]])
    values = np.full(table.shape, np.nan)
    for position, known in enumerate(table.notna().to_numpy().T):
        values[known, position] = numeric_values(table.iloc[known, [position]], "the response")[:, 0]
    return pd.DataFrame(values, table.index, table.columns), rows[order]


def read_covariates(covariates: Any, sites: pd.Index) -> pd.DataFrame:
    """The covariates with a row for each site, blank where they are not given. Rows of other sites are ignored."""
    if covariates is None:
        return pd.DataFrame(index=sites)
    if isinstance(covariates, str) or (isinstance(covariates, list) and all(isinstance(x, str) for x in covariates)):
        raise InputError(f"covariates is a table, not the names of columns. Try graph.sites[{covariates!r}].")
    table = _labelled(table_of(covariates), sites, "the covariates")
    return table.reset_index(drop=True).reindex(match_labels(sites, table.index)).set_axis(sites)


class FixedEffects:
    """X for one response: an intercept, then the covariates' columns, standardised over its observed sites."""

    def __init__(self, covariates: pd.DataFrame, observed: pd.Series, rows: IntArray) -> None:
        self._covariates, table = covariates, covariates.iloc[rows]
        if len(blank := table.index[table.isna().any(axis=1)]):
            raise InputError(
                f"The covariates {listed(table.columns[table.isna().any()])} are missing at "
                f"{counted(len(blank), 'observed site')}: {listed(blank)}. Fill them in, check that both tables have "
                "the same site labels, or leave those sites out of the response."
            )
        given = table if table.shape[1] else None
        self._design = read_design(given, read_response(observed, "rda"), "the covariates")
        self._scales = np.where(self._design.lengths > 0, self._design.lengths, np.abs(self._design.means) + 1)

    def known(self) -> BoolArray:
        """Whether each site has every covariate, and only levels that were observed."""
        known = self._covariates.notna().all(axis=1).to_numpy()
        for term, levels in self._design.levels.items():
            known = known & self._covariates[term].isin(levels).to_numpy()
        return known

    def at(self, rows: IntArray) -> FloatArray:
        columns = self._design.encode(self._covariates.iloc[rows], "the covariates").to_numpy()
        return np.column_stack([np.ones(len(rows)), (columns - self._design.means) / self._scales])

    def warn_of_aliases(self, blup: Blup, name: str) -> None:
        self._design.warn_of_aliases(blup.kept - 1, "the covariates", f", at the sites of {name}")

    def estimates(self, blup: Blup) -> pd.DataFrame:
        """The coefficients and their standard errors, in the covariates' own units."""
        kept = blup.kept[1:] - 1
        unscale = np.diag(np.append(1, 1 / self._scales[kept]))
        unscale[0, 1:] = -self._design.means[kept] / self._scales[kept]
        errors = np.sqrt(np.diag(unscale @ blup.coefficient_covariance() @ unscale.T))
        terms = pd.Index(["intercept", *self._design.names[kept]], name="term", tupleize_cols=False)
        return pd.DataFrame(
            blup.with_interval(unscale @ blup.coefficients, errors), terms, ["estimate", "se", "lower", "upper"]
        )


def _labelled(data: Any, sites: pd.Index, name: str) -> pd.DataFrame:
    if not is_labelled(data):
        return align(data, sites, name, "the graph")
    table = as_table(data, name)
    if POSITION in (sites.name, table.index.name):
        match_rows(sites, table.index, name, "the graph")
    return table
