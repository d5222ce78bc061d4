"""The door of every model: a response, its condition and its predictors, checked and aligned once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flowgraph.core.errors import InputError, counted
from flowgraph.core.types import FloatArray, IntArray, Predictors, Table
from flowgraph.models.regression.response import Response, read_response
from flowgraph.tables.design import Design
from flowgraph.tables.least_squares import project_out, span


@dataclass(frozen=True, eq=False)
class Condition:
    """The covariables, an orthonormal `basis` of them, and the positions of their columns that are not aliased."""

    design: Design
    basis: FloatArray
    kept: IntArray


@dataclass(frozen=True, eq=False)
class Regression:
    """A response on the predictors of a `design`, after a condition, all with their rows in one order.

    `name` is what messages call the predictors. Nothing is fitted until it is asked for.
    """

    response: Response
    condition: Condition
    design: Design
    name: str

    @property
    def given(self) -> FloatArray:
        """An orthonormal basis of the condition."""
        return self.condition.basis

    @property
    def basis(self) -> FloatArray:
        """An orthonormal basis of what the predictors add to the condition, in their order."""
        return self._span[0]

    @property
    def kept(self) -> IntArray:
        """The positions of the columns that are not aliased: one for each vector of `basis`."""
        return self._span[1]

    @cached_property
    def _span(self) -> tuple[FloatArray, IntArray]:
        return span(self.design.columns, self.given)

    @property
    def df(self) -> int:
        """The degrees of freedom that the mean and the condition leave for the predictors and the residuals."""
        return self.response.df - self.given.shape[1]

    @cached_property
    def fits(self) -> FloatArray:
        """The coordinates of the response on `basis`."""
        return self.basis.T @ self.response.values

    @property
    def residuals(self) -> FloatArray:
        return project_out(np.hstack([self.given, self.basis]), self.response.values)

    @cached_property
    def inverse(self) -> tuple[IntArray, np.ndarray]:
        """Which columns of the condition and the predictors count, and the matrix that takes them to their bases."""
        columns = np.hstack([self.condition.design.columns, self.design.columns])
        kept = np.concatenate([self.condition.kept, self.condition.design.columns.shape[1] + self.kept])
        return kept, np.linalg.inv(np.hstack([self.given, self.basis]).T @ columns[:, kept])

    def take(self, terms: Sequence[int]) -> "Regression":
        """The regression on the terms at these positions, in this order."""
        return replace(self, design=self.design.take(terms))

    def warn_of_aliases(self) -> None:
        given = " and the condition" if len(self.condition.design.terms) else ""
        self.design.warn_of_aliases(self.kept, self.name, given)


def read_regressions(
    response: Table,
    predictors: Sequence[tuple[str, Predictors | None]],
    condition: Predictors | None = None,
    ordination: str = "rda",
) -> list[Regression]:
    """A regression for each named table of predictors. They share one response and one condition."""
    checked = read_response(response, ordination, *(data for _, data in predictors), condition)
    designs = [(read_design(data, checked, name), name) for name, data in predictors]
    design = read_design(condition, checked, "the condition")
    given = Condition(design, *span(design.columns))
    if condition is not None and checked.is_explained_by(given.basis):
        raise InputError(
            f"The condition, with {counted(len(given.kept), 'independent column')} for {len(checked.sites):,} sites, "
            "explains all of the response and leaves nothing for the predictors. Condition on fewer columns, and on "
            "none that holds the response."
        )
    design.warn_of_aliases(given.kept, "the condition")
    return [Regression(checked, given, *each) for each in designs]


def read_design(data: Predictors | None, response: Response, name: str) -> Design:
    """The design of `data`, with the order and the weights of the response's sites."""
    return Design.read(data, response.sites, name, "the response", response.root_weights)


def require_residual_df(basis: FloatArray, n_given: int, subject: str, way_out: str) -> None:
    """Refuse a model whose `basis`, after `n_given` columns of condition, would fit any response perfectly."""
    n_sites, rank = basis.shape
    if rank + n_given >= n_sites - 1:
        condition = f", after {n_given:,} of the condition," if n_given else ""
        raise InputError(
            f"{subject} have {counted(rank, 'independent column')}{condition} for {n_sites:,} sites. That leaves no "
            f"residual degrees of freedom: they would fit any response perfectly. {way_out}"
        )
