"""F tests that allow for the likeness of neighbouring sites: fit their covariance, whiten, then permute.

The covariance is fitted under the reduced model. Under the full one, predictors that are smooth by chance would take
up some of the autocorrelation, and then be credited with it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from flowgraph.core.errors import InputError
from flowgraph.core.permutations import Permutations, p_value
from flowgraph.core.tolerances import NEGLIGIBLE, TIE, tied_ranks
from flowgraph.core.types import FloatArray, IntArray, Places
from flowgraph.models.inference.covariance_mix import centred, fit_mix, roots
from flowgraph.models.inference.likeness import Block, Layout, network_layout, site_rows
from flowgraph.models.inference.permuted_fits import Kernel, batch_size, cross_products, row_squares
from flowgraph.models.regression.least_squares import column_squares, f_ratio, project_out, span
from flowgraph.models.regression.response import Response
from flowgraph.network.site_network import Networked, network_of
from flowgraph.spatial.geometry import cartesian
from flowgraph.tables.labels import label_order
from flowgraph.tables.points import read_points

METHOD = (
    "To allow for autocorrelation, the covariance of the response's principal components was fitted by restricted "
    "maximum likelihood under the reduced model, as a non-negative mix of noise and of kernels of distance and, on a "
    "network with a flow, of stream size and tail-up dependence. Response and predictors were whitened with it before "
    "the residuals were permuted."
)
# The leading principal components are the smoothest, so each of these runs of them gets a covariance of its own.
_FIRST_OF_GROUPS = (1, 2, 4, 8)
# This many sites, beyond two for each column of the reduced model, settle a covariance well enough.
_SITES_FOR_FIT = 500
_MOST_COLUMNS_FOR_FIT = 24


class WhitenedTest(NamedTuple):
    """The outcome of one test."""

    df_residual: int
    F: float
    p: float


@dataclass(frozen=True, eq=False)
class Along:
    """Tests on one response, whose sites lie in a `layout`."""

    response: Response
    layout: Layout

    @classmethod
    def read(cls, along: Networked | Places, response: Response) -> "Along":
        """Check the argument `along`: a graph, or coordinates. Either may hold more sites than the response."""
        if isinstance(along, Networked):
            network = network_of(along)
            return cls(response, network_layout(network, site_rows(response.sites, network.sites.index, "the graph")))
        try:
            points = read_points(along)
        except InputError as error:
            raise InputError(f"along must be a FlowGraph or the coordinates of the sites. {error}") from None
        rows = site_rows(response.sites, points.table.index, "the coordinates")
        return cls(response, Layout(label_order(response.sites), cartesian(points.xy[rows], points.geographic)))

    def test(
        self,
        given: FloatArray,
        tested: FloatArray,
        plan: Permutations | None,
        *,
        axis: int | None = None,
        n_jobs: int | None = None,
    ) -> WhitenedTest:
        """Test all of `tested` after `given`, which are orthonormal and weighted as the response is.

        With `axis`, test only the first canonical axis; `given` then ends with that many earlier axes. Without a
        `plan`, use the F distribution.
        """
        components = self._components
        if axis:
            # What the earlier axes show of the response has been tested already.
            earlier = np.linalg.qr(components.T @ given[:, -axis:])[0]
            components = _principal_components(project_out(earlier, components.T).T)
        given = span(self._contrasts(given))[0]
        tested = span(self._contrasts(tested), given)[0]
        rank, df_residual = tested.shape[1], len(given) - len(self.layout.parts) - given.shape[1] - tested.shape[1]
        if df_residual < 1:
            raise InputError(
                f"The model leaves no residual degrees of freedom once each of {len(self.layout.parts):,} groups of "
                "neighbouring sites has a mean of its own. Use fewer predictors."
            )
        residuals = project_out(given, self._contrasts(components))
        groups = np.split(residuals, _group_starts(column_squares(components)), axis=1)
        groups = [group for group in groups if np.square(group).sum() > NEGLIGIBLE * self.response.total]
        if not rank or not groups:
            return WhitenedTest(df_residual, 0.0, 1.0)
        whitened = list(self._whiten(groups, given, tested))
        total = sum(float(np.square(group).sum()) for group in groups)
        statistic = partial(_f, whitened, rank, df_residual, total, axis is not None)
        observed = float(statistic(np.arange(len(given))[None])[0])
        if plan is None:
            p = special.fdtrc(rank, df_residual, observed if axis is None else observed / rank)
        else:
            size = batch_size(len(given), max(group.shape[1] for group in groups))
            p = p_value(observed, plan.map(statistic, batch_size=size, n_jobs=n_jobs, description="Permuting"))
        return WhitenedTest(df_residual, observed, float(p))

    @cached_property
    def _components(self) -> FloatArray:
        return _principal_components(self.response.compact)

    def _contrasts(self, columns: FloatArray) -> FloatArray:
        """Columns without the weights of the sites, as deviations from the mean of each block."""
        weights = self.response.root_weights
        columns = columns * (weights.min() / weights)[:, None]
        for rows in self.layout.parts:
            columns[rows] -= columns[rows].mean(axis=0)
        return columns

    def _kernels(self, block: Block) -> FloatArray:
        if not self.response.is_weighted:
            return block.kernels
        # In CCA, relative abundances are noisier where fewer were counted.
        noise = self.response.root_weights**-2
        return np.concatenate([block.kernels, centred(np.diag(noise[block.rows] / noise.mean()))[None]])

    def _whiten(self, groups: list[FloatArray], given: FloatArray, tested: FloatArray) -> Iterator[Kernel]:
        """For each group of residuals, a function of orders: their whitened coordinates on `given`, then `tested`."""
        sample = list(self.layout.blocks(self.layout.spread(_SITES_FOR_FIT + 2 * given.shape[1])))
        rows = np.concatenate([block.rows for block in sample])
        stops = np.cumsum([len(block.rows) for block in sample])[:-1]
        kernels, design = [self._kernels(block) for block in sample], span(given[rows])[0]
        mixes = []
        for group in groups:
            values = project_out(design, group[rows, :_MOST_COLUMNS_FOR_FIT])
            mixes.append(fit_mix(kernels, np.split(values, stops), np.split(design, stops)))

        tables = [np.hstack([given, tested, group]) for group in groups]
        for block in self.layout.blocks():
            stack = self._kernels(block)
            for table, shares in zip(tables, mixes, strict=True):
                table[block.rows] = roots(stack, shares)[1] @ table[block.rows]
        n_given, n_predictors = given.shape[1], given.shape[1] + tested.shape[1]
        for table, group in zip(tables, groups, strict=True):
            self._even_out(table, n_given, n_predictors)
            reduced = np.linalg.qr(table[:, :n_given])[0]
            # This basis is the nearest to the whitened columns, so a direction means the same in every group.
            left, _, right = np.linalg.svd(project_out(reduced, table[:, n_given:n_predictors]), full_matrices=False)
            residuals = project_out(reduced, table[:, n_predictors:])
            # Each group weighs in the test as much as it does in the ordination.
            residuals *= np.linalg.norm(group) / np.linalg.norm(residuals)
            yield cross_products(np.hstack([reduced, left @ right]), residuals)

    def _even_out(self, table: FloatArray, n_given: int, n_predictors: int) -> None:
        """Scale down the blocks whose whitened residuals vary most, since permuting treats all sites alike."""
        if len(self.layout.parts) == 1:
            return
        squares = row_squares(project_out(np.linalg.qr(table[:, :n_given])[0], table[:, n_predictors:]))
        for rows in self.layout.parts:
            # A block where nothing varies says little, and must not be blown up.
            table[rows] /= np.sqrt(max(squares[rows].mean() / squares.mean(), 0.1))


def _principal_components(values: FloatArray) -> FloatArray:
    left, lengths, _ = np.linalg.svd(values, full_matrices=False)
    return (left * lengths)[:, lengths**2 > NEGLIGIBLE * lengths[0] ** 2]


def _group_starts(variances: FloatArray) -> list[int]:
    """Where groups of components begin. Those of equal variance are not told apart, so they stay together."""
    ranks = tied_ranks(variances, TIE * variances.sum())
    return [first for first in _FIRST_OF_GROUPS if first < len(ranks) and ranks[first] != ranks[first - 1]]


def _f(groups: list[Kernel], rank: int, df_residual: int, total: float, one_axis: bool, orders: IntArray) -> FloatArray:
    """The F of each order of the whitened residuals. All groups move together, which keeps their correlations."""
    fits = np.concatenate([cross(orders) for cross in groups], axis=2)
    left_over, fits = total - row_squares(fits).sum(axis=1), fits[:, -rank:]
    if one_axis:
        return f_ratio(np.linalg.eigvalsh(fits @ fits.swapaxes(1, 2))[:, -1], 1, left_over, df_residual, total)
    return f_ratio(row_squares(fits).sum(axis=1), rank, left_over, df_residual, total)
