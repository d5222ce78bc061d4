"""What every model starts from: the condition that is taken out first, and the room that it leaves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from flowgraph.core.errors import InputError, counted
from flowgraph.core.types import FloatArray, IntArray
from flowgraph.models.regression.design import Design, read_design
from flowgraph.models.regression.least_squares import NEGLIGIBLE, project_out, span
from flowgraph.models.regression.response import Response


@dataclass(frozen=True, eq=False)
class Condition:
    """The covariables, an orthonormal `basis` of them, and the positions of their columns that are not aliased."""

    design: Design
    basis: FloatArray
    kept: IntArray

    @property
    def df(self) -> int:
        """The degrees of freedom that remain."""
        return len(self.basis) - 1 - self.basis.shape[1]


def read_condition(data: Any, response: Response) -> Condition:
    """Check the argument `condition`; None conditions on nothing."""
    design = read_design(data, response, "the condition")
    condition = Condition(design, *span(design.columns))
    if data is not None and np.square(project_out(condition.basis, response.compact)).sum() <= (
        NEGLIGIBLE * response.total
    ):
        raise InputError(
            f"The condition, with {counted(len(condition.kept), 'independent column')} for "
            f"{len(response.sites):,} sites, explains all of the response and leaves nothing for the predictors. "
            "Condition on fewer columns, and on none that holds the response."
        )
    design.warn_of_aliases(condition.kept, "the condition")
    return condition


def require_residual_df(basis: FloatArray, n_given: int, subject: str, way_out: str) -> None:
    """Refuse a model whose `basis`, after `n_given` columns of condition, would fit any response perfectly."""
    n_sites, rank = basis.shape
    if rank + n_given >= n_sites - 1:
        condition = f", after {n_given:,} of the condition," if n_given else ""
        raise InputError(
            f"{subject} have {counted(rank, 'independent column')}{condition} for {n_sites:,} sites. That leaves no "
            f"residual degrees of freedom: they would fit any response perfectly. {way_out}"
        )
