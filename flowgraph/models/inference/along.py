"""F tests that allow for the likeness of neighbouring sites: fit their covariance, whiten, then permute.

The covariance is fitted under the reduced model. Under the full one, predictors that are smooth by chance would take
up some of the autocorrelation, and then be credited with it.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from flowgraph.core.errors import InputError
from flowgraph.core.permutations import Permutations, p_value
from flowgraph.core.tolerances import NEGLIGIBLE, TIE, tied_ranks
from flowgraph.core.types import FloatArray, IntArray, Places
from flowgraph.core.workers import one_blas_thread
from flowgraph.models.inference.covariance_mix import centred, fit_mix, roots
from flowgraph.models.inference.likeness import Block, Layout, network_layout, site_rows
from flowgraph.models.inference.permuted_fits import Kernel, batch_size, cross_products
from flowgraph.models.regression.response import Response
from flowgraph.network.site_network import Networked, network_of
from flowgraph.spatial.geometry import cartesian
from flowgraph.tables.labels import label_order
from flowgraph.tables.least_squares import column_squares, f_ratio, project_out, row_squares, span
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
# A block where next to nothing varies must not be blown up to the variance of the others.
_QUIETEST_BLOCK = 0.1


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
        components, given, tested = self._contrasts(self._components), self._contrasts(given), self._contrasts(tested)
        if axis:
            components, given, tested = self._after_axes(components, given, tested, axis)
        given = span(given)[0]
        tested = span(tested, given)[0]
        rank, df_residual = tested.shape[1], len(given) - len(self.layout.parts) - given.shape[1] - tested.shape[1]
        if df_residual < 1:
            raise InputError(
                f"The model leaves no residual degrees of freedom once each of {len(self.layout.parts):,} groups of "
                "neighbouring sites has a mean of its own. Use fewer predictors."
            )
        residuals = project_out(given, components)
        varies = column_squares(residuals) > NEGLIGIBLE * np.square(components).sum()
        if not rank or not varies.any():
            return WhitenedTest(df_residual, 0.0, 1.0)
        groups = np.split(residuals[:, varies], _group_starts(column_squares(components[:, varies])), axis=1)
        tables = self._whiten(groups, given, tested)
        whitened = [self._fits(*pair, given.shape[1]) for pair in zip(tables, groups, strict=True)]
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

    def _after_axes(
        self, components: FloatArray, given: FloatArray, tested: FloatArray, count: int
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The same three with the `count` earlier axes estimated anew, and the response without their loadings.

        Under autocorrelation the ordinary axes are far off, and what they miss of a real one would pass for the next.
        """
        condition = span(given[:, :-count])[0]
        predictors = span(np.hstack([given[:, -count:], tested]), condition)[0]
        residuals = project_out(condition, components)
        (table,) = self._whiten([residuals], condition, predictors)
        table = project_out(np.linalg.qr(table[:, : condition.shape[1]])[0], table[:, condition.shape[1] :])
        basis, triangle = np.linalg.qr(table[:, : predictors.shape[1]])
        left, _, right = np.linalg.svd(basis.T @ table[:, predictors.shape[1] :])
        axes = predictors @ np.linalg.qr(np.linalg.solve(triangle, left))[0]
        return (
            _principal_components(components @ right[count:].T),
            np.hstack([condition, axes[:, :count]]),
            axes[:, count:],
        )

    @one_blas_thread()
    def _whiten(self, groups: list[FloatArray], given: FloatArray, tested: FloatArray) -> list[FloatArray]:
        """For each group of residuals, `given`, `tested` and itself side by side, whitened by its own covariance."""
        mixes = [self._mix(group[:, :_MOST_COLUMNS_FOR_FIT], given) for group in groups]
        tables = [np.hstack([given, tested, group]) for group in groups]
        for block in self.layout.blocks():
            stack = self._kernels(block)
            for table, shares in zip(tables, mixes, strict=True):
                table[block.rows] = roots(stack, shares)[1] @ table[block.rows]
        return tables

    def _mix(self, residuals: FloatArray, given: FloatArray) -> FloatArray:
        """The shares of the kernels, from some of the blocks in which the residuals vary."""
        squares = row_squares(residuals)
        varying = [n for n, rows in enumerate(self.layout.parts) if squares[rows].sum() > NEGLIGIBLE * squares.sum()]
        sample = list(self.layout.blocks(self.layout.spread(_SITES_FOR_FIT + 2 * given.shape[1], varying)))
        rows = np.concatenate([block.rows for block in sample])
        stops = np.cumsum([len(block.rows) for block in sample])[:-1]
        design = span(given[rows])[0]
        values = project_out(design, residuals[rows])
        return fit_mix([self._kernels(block) for block in sample], np.split(values, stops), np.split(design, stops))

    def _fits(self, table: FloatArray, group: FloatArray, n_given: int) -> Kernel:
        """A function of orders: the coordinates of a group's whitened residuals on what is given, then tested."""
        n_predictors = table.shape[1] - group.shape[1]
        if len(self.layout.parts) > 1:
            # Permuting treats all sites alike, so blocks are brought to one variance.
            squares = row_squares(project_out(np.linalg.qr(table[:, :n_given])[0], table[:, n_predictors:]))
            for rows in self.layout.parts:
                table[rows] /= np.sqrt(max(squares[rows].mean() / squares.mean(), _QUIETEST_BLOCK))
        reduced = np.linalg.qr(table[:, :n_given])[0]
        # This basis is the nearest to the whitened columns, so a direction means the same in every group.
        left, _, right = np.linalg.svd(project_out(reduced, table[:, n_given:n_predictors]), full_matrices=False)
        residuals = project_out(reduced, table[:, n_predictors:])
        # Each component weighs in the test as much as it does in the ordination.
        residuals *= np.sqrt(column_squares(group) / column_squares(residuals))
        return cross_products(np.hstack([reduced, left @ right]), residuals)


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
