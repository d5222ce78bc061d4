"""The fractions of a partition, by one formula for any number of tables (Borcard et al. 1992)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, combinations

import numpy as np
import pandas as pd

from flowgraph.core.types import FloatArray
from flowgraph.models.ordination.adjusted_r2 import Adjuster
from flowgraph.models.regression.design import Regression
from flowgraph.tables.least_squares import span


def subsets(names: Sequence[str]) -> Iterator[tuple[str, ...]]:
    """Every subset that is not empty, smallest first, each in the order of `names`."""
    return chain.from_iterable(combinations(names, size) for size in range(1, len(names) + 1))


def joint_basis(tables: Mapping[str, Regression], names: Sequence[str], given: FloatArray | None = None) -> FloatArray:
    """An orthonormal basis of what the tables of these `names` together add to `given`."""
    nothing = next(iter(tables.values())).given
    return span(np.hstack([nothing, *(tables[name].design.columns for name in names)]), given)[0]


@dataclass(frozen=True, eq=False)
class Explained:
    """The adjusted R² that each set of the tables explains together, the empty set included."""

    names: list[str]
    by: Mapping[frozenset[str], float]

    @classmethod
    def measure(cls, tables: Mapping[str, Regression], adjuster: Adjuster) -> "Explained":
        """Fit every set of the tables."""
        names, nothing = list(tables), joint_basis(tables, [])
        by = {frozenset(part): adjuster.adj_r2(nothing, joint_basis(tables, part)) for part in subsets(names)}
        return cls(names, {frozenset(): 0.0, **by})

    @property
    def totals(self) -> pd.Series:
        return pd.Series({name: self.by[frozenset([name])] for name in self.names}, name="adj_r2")

    @property
    def fractions(self) -> pd.Series:
        """By inclusion and exclusion, what the tables S alone share is −Σ (−1)^|T| · R²(T ∪ others) over T ⊆ S."""
        everything, fractions = frozenset(self.names), {}
        for sharing in subsets(self.names):
            others = everything.difference(sharing)
            terms = ((-1) ** (len(part) + 1) * self.by[others.union(part)] for part in [(), *subsets(sharing)])
            fractions["&".join(sharing)] = sum(terms)
        return pd.Series({**fractions, "residual": 1 - self.by[everything]}, name="adj_r2")
