"""The one design matrix, for models, Moran's I and MEM alike: numbers as they are, and text as factors."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.memory import require_memory
from flowgraph.core.types import FloatArray, IntArray, Predictors
from flowgraph.tables.align import align, as_table, check_text_is_not_numbers, numeric_values, table_of
from flowgraph.tables.labels import label_order
from flowgraph.tables.least_squares import unit_columns

_NO_TABLE = pd.DataFrame()
# Of a factor's indicators: as they are, centred, and in the factorisation with its workspace.
_COPIES = 4
_NUMERIC_KINDS = "biuf"
_NUMERIC_OBJECTS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")


@dataclass(frozen=True, eq=False)
class Design:
    """The terms of a model, which are the columns of `table`, and the numeric columns that stand for them.

    A factor has a column for each of its `levels` but the first. `columns` are centred and weighted as the response
    is, then divided by their `lengths`, so that no result depends on a predictor's units. Constant ones are zero.
    """

    table: pd.DataFrame
    levels: Mapping[Hashable, pd.Index]
    columns: FloatArray
    term_of: IntArray
    means: FloatArray
    lengths: FloatArray

    @classmethod
    def read(
        cls, data: Predictors | None, sites: pd.Index, name: str, against: str, root_weights: FloatArray | None = None
    ) -> "Design":
        """Check a table, a Basis or a Selection, and put its rows in the order of the `sites` of `against`.

        None has no terms. By default all sites weigh alike.
        """
        if data is None:
            return cls(_NO_TABLE, {}, np.empty((len(sites), 0)), np.empty(0, dtype=np.int64), np.empty(0), np.empty(0))
        table = align(table_of(data), sites, name, against).copy()
        _check_names(table, name)
        levels = _find_levels(table, name)
        matrix, term_of = _expand(table, levels, name)
        columns, means, lengths = unit_columns(matrix, np.ones(len(sites)) if root_weights is None else root_weights)
        varies = np.bincount(term_of, lengths > 0, table.shape[1]) > 0
        if len(constant := table.columns[~varies]):
            warn(f"Left out {counted(len(constant), 'column')} of {name}, the same at every site: {listed(constant)}.")
        return cls(table, levels, columns, term_of, means, lengths)

    @property
    def terms(self) -> pd.Index:
        return self.table.columns

    @property
    def names(self) -> pd.Index:
        """A name for each of `columns`, such as "depth" or "substrate[sand]"."""
        names: list[Hashable] = []
        for term in self.terms:
            names += [f"{term}[{level}]" for level in self.levels[term][1:]] if term in self.levels else [term]
        return pd.Index(names, tupleize_cols=False)

    @property
    def matrix(self) -> FloatArray:
        """`columns` in the units of the data."""
        return _expand(self.table, self.levels, "the predictors")[0] if len(self.terms) else self.columns

    def warn_of_aliases(self, kept: IntArray, name: str, given: str = "") -> None:
        """Name the columns that are not `kept`, but for the constant ones, which `read` has named."""
        aliased = np.setdiff1d(np.flatnonzero(self.lengths > 0), kept)
        if len(aliased):
            warn(
                f"Left out {counted(len(aliased), 'aliased column')} of {name}: {listed(self.names[aliased])}. "
                f"Each is a combination of those before it{given}."
            )

    def take(self, terms: Sequence[int] | IntArray) -> "Design":
        """The design of the terms at these positions, in this order."""
        place = np.full(len(self.terms), -1)
        place[list(terms)] = np.arange(len(terms))
        owner = place[self.term_of]
        kept = np.argsort(owner, kind="stable")[np.count_nonzero(owner < 0) :]
        table = self.table.take(np.asarray(terms, dtype=np.int64), axis=1)
        return Design(table, self.levels, self.columns[:, kept], owner[kept], self.means[kept], self.lengths[kept])

    def centroids(self, scores: FloatArray, weights: FloatArray) -> tuple[pd.Index, FloatArray]:
        """A name for every level of every factor, and the weighted mean of `scores` over its sites."""
        levels = [(term, level) for term in self.terms if term in self.levels for level in self.levels[term]]
        members = np.reshape([self.table[term] == level for term, level in levels], (-1, len(weights))) * weights
        names = pd.Index([f"{term}[{level}]" for term, level in levels])
        return names, members @ scores / members.sum(axis=1, keepdims=True)

    def encode(self, data: Predictors, name: str) -> pd.DataFrame:
        """The same columns for other sites, in the units of the data. Columns that are no terms are ignored."""
        table = as_table(table_of(data), name)
        if isinstance(data, np.ndarray | list) and table.shape[1] == len(self.terms):
            table = table.set_axis(self.terms, axis=1)
        _check_names(table, name)
        if len(missing := self.terms[~self.terms.isin(table.columns)]):
            raise InputError(
                f"The model needs {counted(len(missing), 'column')} missing from {name}: {listed(missing)}. "
                "Give the columns that it was fitted on, by the same names."
            )
        return pd.DataFrame(_expand(table.loc[:, self.terms], self.levels, name)[0], table.index)


def _check_names(table: pd.DataFrame, name: str) -> None:
    if not table.columns.is_unique:
        repeated = table.columns[table.columns.duplicated()].unique()
        raise InputError(
            f"Columns of {name} share {counted(len(repeated), 'name')}: {listed(repeated)}. Rename them, for "
            "instance with .add_prefix() before joining tables."
        )


def _find_levels(table: pd.DataFrame, name: str) -> dict[Hashable, pd.Index]:
    """The levels of each factor, in a categorical's own order or else sorted."""
    levels = {}
    for position, dtype in enumerate(table.dtypes.tolist()):
        if dtype.kind in _NUMERIC_KINDS:
            continue
        term, column = table.columns[position], table.iloc[:, position]
        if dtype.kind not in "OU" or dtype.name == "geometry":
            raise InputError(
                f"Column {term!r} of {name} holds {dtype.name} values, which are neither numbers nor categories. "
                "Drop it, or turn it into numbers."
            )
        if isinstance(dtype, pd.CategoricalDtype):
            levels[term] = column.cat.remove_unused_categories().cat.categories
        elif pd.api.types.infer_dtype(column) not in _NUMERIC_OBJECTS:
            found = pd.Index(column.dropna().unique())
            levels[term] = found[label_order(found)]
            _check_text(column, found, f"Column {term!r} of {name}")
    return levels


def _check_text(column: pd.Series, levels: pd.Index, subject: str) -> None:
    """Catch the text that nobody means as a factor: names of sites, and numbers that a stray entry turned to text."""
    check_text_is_not_numbers(levels, subject)
    if len(levels) == len(column):
        raise InputError(
            f"{subject} is text that differs at every site, so as a factor it would explain everything. "
            "If it names the sites, make it the index, or drop it."
        )


def _expand(table: pd.DataFrame, levels: Mapping[Hashable, pd.Index], name: str) -> tuple[FloatArray, IntArray]:
    """The numeric columns of the terms, and the position of the term that each stands for."""
    if not table.shape[1]:
        return np.empty(table.shape), np.empty(0, dtype=np.int64)
    if not levels:
        return numeric_values(table, name), np.arange(table.shape[1])
    numeric = table.loc[:, [term not in levels for term in table.columns]]
    numbers = iter(_expand(numeric, {}, name)[0].T)
    blocks = [
        _indicators(table[term], levels[term], name) if term in levels else next(numbers)[:, None]
        for term in table.columns
    ]
    return np.hstack(blocks), np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])


def _indicators(column: pd.Series, levels: pd.Index, name: str) -> FloatArray:
    if len(missing := column.index[column.isna()]):
        raise InputError(
            f"Column {column.name!r} of {name} is missing at {counted(len(missing), 'site')}: {listed(missing)}. "
            'Fill it in or leave those sites out. If "None" or "NA" is a level, read the file with fg.read_table.'
        )
    codes = levels.get_indexer(column)
    if len(unknown := column[codes < 0].unique()):
        raise InputError(
            f"Column {column.name!r} of {name} has {counted(len(unknown), 'level')} that the model was not fitted "
            f"on: {listed(unknown)}. It knows {listed(levels)}."
        )
    factor = f"Column {column.name!r} of {name}, a factor of {len(levels):,} levels,"
    require_memory(_COPIES * 8 * len(codes) * len(levels), factor, "Merge its levels, or drop it.")
    return (codes[:, None] == np.arange(1, len(levels))).astype(np.float64)
