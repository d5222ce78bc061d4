"""Adjusted R² = 1 − (1 − R²) / (1 − the R² that as many unrelated predictors would give by chance)."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from flowgraph.core.permutations import Permutations
from flowgraph.core.types import BoolArray, FloatArray, IntArray, PermutationsLike, Seed
from flowgraph.models.inference.f_tests import plan_among
from flowgraph.models.inference.permuted_fits import batch_size, reweighted_fits
from flowgraph.models.regression.response import Response
from flowgraph.tables.least_squares import row_squares


@dataclass(frozen=True, eq=False)
class Adjuster:
    """Chance gives k/(n − 1) in RDA (Ezekiel 1930). In CCA it is found by permutation (Peres-Neto et al. 2006)."""

    response: Response
    plan: Permutations | None = None

    @classmethod
    def prepare(cls, response: Response, permutations: PermutationsLike, seed: Seed) -> "Adjuster":
        """Check the user's arguments, which only CCA uses."""
        if not response.is_weighted:
            return cls(response)
        return cls(response, Permutations.plan(permutations, order=response.order, seed=seed))

    @property
    def seed(self) -> int | None:
        return None if self.plan is None else self.plan.seed

    def among(self, kept: BoolArray, response: Response, most: int) -> "Adjuster":
        """The same adjustment for the `response` at the `kept` sites, from at `most` so many permutations."""
        return Adjuster(response, self.plan and plan_among(self.plan, kept, response, most))

    def path(self, given: FloatArray, basis: FloatArray) -> FloatArray:
        """The adjusted R² that the first 0, 1, 2, … vectors of `basis` add to that of `given`."""
        model = np.hstack([given, basis])
        values, n_vectors = self.response.compact, model.shape[1]
        if not n_vectors:
            return np.zeros(1)
        if self.plan is None:
            chance = np.arange(1, n_vectors + 1) / self.response.df
        else:
            statistic = partial(_permuted_gains, model, values, self.response.root_weights)
            size = batch_size(len(model), n_vectors + values.shape[1])
            gains = self.plan.map(statistic, batch_size=size, n_jobs=1, description="Adjusting R²")
            chance = np.cumsum(gains.mean(axis=0)) / self.response.total
        unexplained = np.maximum(1 - np.cumsum(row_squares(model.T @ values)) / self.response.total, 0)
        adjusted = np.append(0.0, 1 - unexplained / (1 - chance))[given.shape[1] :]
        return adjusted - adjusted[0]

    def adj_r2(self, given: FloatArray, basis: FloatArray) -> float:
        """The adjusted R² that all of `basis` adds to that of `given`."""
        return float(self.path(given, basis)[-1])


def _permuted_gains(model: FloatArray, values: FloatArray, root_weights: FloatArray, orders: IntArray) -> FloatArray:
    return row_squares(reweighted_fits(model[:, :0], model.T[None], values, root_weights, orders)[:, 0])
