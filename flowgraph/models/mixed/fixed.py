"""The fixed effects: covariates as a design matrix, at the observations and wherever a prediction is wanted."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from flowgraph.core.errors import InputError, counted, listed
from flowgraph.core.types import BoolArray, FloatArray, IntArray, Predictors
from flowgraph.models.mixed.observations import Observations, labelled
from flowgraph.models.regression.design import read_design
from flowgraph.models.regression.response import read_response
from flowgraph.tables.align import table_of
from flowgraph.tables.labels import match_labels


def read_covariates(covariates: Predictors | None, observations: Observations) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The covariates at the observations and at all the sites, blank where they are not given."""
    if covariates is None:
        return pd.DataFrame(index=observations.values.index), pd.DataFrame(index=observations.sites)
    if isinstance(covariates, str) or (isinstance(covariates, list) and all(isinstance(x, str) for x in covariates)):
        raise InputError(f"covariates is a table, not the names of columns. Try graph.sites[{covariates!r}].")
    if observations.visits is not None and isinstance(covariates, list | tuple):
        tables = [table_of(each) for each in covariates]
        if all(isinstance(table, pd.DataFrame | pd.Series) for table in tables):
            rows, sites = zip(*(observations.spread(table, "the covariates") for table in tables), strict=True)
            return pd.concat(rows, axis=1), pd.concat(sites, axis=1)
    return observations.spread(table_of(covariates), "the covariates")


def replace_covariates(fitted: pd.DataFrame, new: Predictors | None) -> pd.DataFrame:
    """The covariates by site, with the columns of `new` in place of their own. A dict holds one value for all sites."""
    if new is None:
        return fitted
    if isinstance(new, Mapping):
        table = pd.DataFrame(dict(new), index=fitted.index)
    else:
        table = labelled(table_of(new), fitted.index, "the covariates")
        table = table.reset_index(drop=True).reindex(match_labels(fitted.index, table.index)).set_axis(fitted.index)
    known = table.columns.isin(fitted.columns)
    if not known.any() or (isinstance(new, Mapping) and not known.all()):
        raise InputError(
            f"The model has no covariate called {listed(table.columns[~known])}. "
            f"It has {listed(fitted.columns) or 'none'}."
        )
    return pd.concat([fitted.drop(columns=table.columns[known]), table.loc[:, known]], axis=1)[fitted.columns]


class FixedEffects:
    """X for one response: an intercept, then the covariates' columns, standardised over its observations."""

    def __init__(self, table: pd.DataFrame, observed: pd.Series) -> None:
        if len(blank := table.index[table.isna().any(axis=1)]):
            raise InputError(
                f"The covariates {listed(table.columns[table.isna().any()])} are missing at "
                f"{counted(len(blank), 'observed site')}: {listed(blank)}. Fill them in, check that both tables have "
                "the same site labels, or leave those sites out of the response."
            )
        # The design asks of a response only its rows. Successes may all be equal, and visits may share a label.
        rows = observed.index if observed.index.is_unique and table.shape[1] else pd.RangeIndex(len(observed))
        response = read_response(pd.Series(np.arange(len(rows), dtype=np.float64), rows), "rda")
        self._design = read_design(table.set_axis(rows) if table.shape[1] else None, response, "the covariates")
        self._scales = np.where(self._design.lengths > 0, self._design.lengths, np.abs(self._design.means) + 1)

    def known(self, table: pd.DataFrame) -> BoolArray:
        """Whether each row has every covariate, and only levels that were observed."""
        known = table.notna().all(axis=1).to_numpy(dtype=bool)
        for term, levels in self._design.levels.items():
            known = known & table[term].isin(levels).to_numpy()
        return known

    def at(self, table: pd.DataFrame) -> FloatArray:
        if not table.shape[1]:
            return np.ones((len(table), 1))
        unique = table if table.index.is_unique else table.reset_index(drop=True)
        columns = self._design.encode(unique, "the covariates").to_numpy()
        return np.column_stack([np.ones(len(table)), (columns - self._design.means) / self._scales])

    def warn_of_aliases(self, kept: IntArray, name: str) -> None:
        self._design.warn_of_aliases(kept - 1, "the covariates", f", at the sites of {name}")

    def unscaling(self, kept: IntArray) -> pd.DataFrame:
        """The matrix that takes the coefficients of the `kept` columns to the covariates' own units."""
        kept = kept[1:] - 1
        unscale = np.diag(np.append(1, 1 / self._scales[kept]))
        unscale[0, 1:] = -self._design.means[kept] / self._scales[kept]
        terms = pd.Index(["intercept", *self._design.names[kept]], name="term", tupleize_cols=False)
        return pd.DataFrame(unscale, terms)
