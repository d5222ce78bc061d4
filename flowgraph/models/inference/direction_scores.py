"""The evidence for direction in a column: its tail-up scores, and its pairs of sites, against a model without one."""

from dataclasses import dataclass, field
from itertools import groupby

import numpy as np
import pandas as pd

from flowgraph.core.tolerances import NEGLIGIBLE, RESIDUE, ROUNDING, TIE, TINY
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.core.workers import one_blas_thread
from flowgraph.models.inference.covariance_mix import centred, fit_mix, roots
from flowgraph.models.inference.likeness import Block, Layout
from flowgraph.tables.least_squares import project_out, row_squares, span

FEWEST_DF = 5
_DISTANCE_CLASSES = 7
_FEWEST_PAIRS = 5
_DRAWS_FOR_BAND = 199
_BAND = (0.025, 0.975)


@dataclass(frozen=True, eq=False)
class _Null:
    """The model without direction, fitted to one column at the sites of a block that are `present`."""

    block: Block
    present: BoolArray
    kernels: FloatArray
    design: FloatArray
    values: FloatArray
    shares: FloatArray

    @classmethod
    def fit(
        cls, block: Block, column: FloatArray, design: FloatArray, shares: FloatArray | None = None
    ) -> "_Null | None":
        """None if the block has too few values, or ones that the design leaves nothing of. `shares` may be known."""
        present = ~np.isnan(column[block.rows])
        if (n := int(present.sum())) <= FEWEST_DF:
            return None
        rows = block.rows[present]
        basis = span(design[rows] - design[rows].mean(axis=0))[0]
        values = project_out(basis, column[rows, None] - column[rows].mean())
        if n - 1 - basis.shape[1] < FEWEST_DF or np.square(values).sum() <= NEGLIGIBLE * np.square(column[rows]).sum():
            return None
        kernels = block.kernels if present.all() else centred(block.kernels[:, present][:, :, present])
        if shares is None:
            shares = fit_mix([kernels[: block.n_plain]], [values], [basis])
        return cls(block, present, kernels, basis, values, shares)

    def whitening(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The root of the covariance, the matrix that takes values to whitened residuals, and the space of those."""
        root, whitener = roots(self.kernels[: len(self.shares)], self.shares)
        fixed = np.linalg.qr(np.column_stack([np.ones(len(root)), whitener @ self.design]))[0]
        space = np.eye(len(root)) - fixed @ fixed.T
        return root, space @ whitener, space

    def simulate(self, signs: FloatArray) -> FloatArray:
        """Residuals as the model would give them, with each column of `signs` on the whitened ones."""
        root, whitener, _ = self.whitening()
        return project_out(self.design, root @ (whitener @ self.values * signs[self.present]))

    def scores(self, draws: "_Draws", size: FloatArray) -> FloatArray:
        """The standardised score of each tail-up kernel, in rows, for the data as they are and for each draw.

        A score is a quadratic form of the whitened residuals. Its products of two sites are drawn by changing signs.
        Its squares, which ask whether the jumps fall at the confluences, are drawn by permuting, once stream `size`
        is allowed for. Neither assumes that the residuals are normal.
        """
        _, whitener, space = self.whitening()
        residuals, size = (whitener @ self.values)[:, 0], size[self.block.rows[self.present]]
        forms, (signs, orders) = self._beyond_the_fit(whitener, space), draws.at(self.present)
        n = len(residuals)

        squares = np.square(residuals) / space.diagonal().clip(min=RESIDUE)
        alike = np.exp(-np.square(size[:, None] - size) / 2)
        usual = (alike @ squares / alike.sum(axis=1)).clip(min=TINY)
        trend = span(np.vander(size / max(1.0, np.abs(size).max()), 3, increasing=True) / np.sqrt(n))[0]
        weights = project_out(trend, (forms.diagonal(axis1=1, axis2=2) * space.diagonal()).T).T * usual
        weights -= weights.mean(axis=1, keepdims=True)
        excess = squares / usual - np.mean(squares / usual)
        scores, variances = weights @ excess[orders], row_squares(weights) * (excess @ excess) / (n - 1)

        for position, form in enumerate(forms):
            products = form * np.outer(residuals, residuals)
            np.fill_diagonal(products, 0.0)
            scores[position] += np.einsum("ij,ij->j", products @ signs, signs)
            variances[position] += 2 * np.vdot(products, products)
        return scores / np.sqrt(variances.clip(min=TINY))[:, None]

    def _beyond_the_fit(self, whitener: FloatArray, space: FloatArray) -> FloatArray:
        """The whitened tail-up kernels, less their projection on the kernels in use, which the fit has used up."""
        n = len(space)
        # Noise needs no row: with the other kernels in use it sums to the identity of the residuals, which is `space`.
        in_use = 1 + np.flatnonzero(self.shares[1:])
        fitted = np.vstack([space.ravel(), (whitener @ self.kernels[in_use] @ whitener.T).reshape(-1, n * n)])
        fitted /= np.linalg.norm(fitted, axis=1, keepdims=True).clip(min=TINY)
        carried = (whitener @ self.kernels[len(self.shares) :] @ whitener.T).reshape(-1, n * n)
        beyond = carried - np.linalg.lstsq(fitted @ fitted.T, fitted @ carried.T, rcond=RESIDUE)[0].T @ fitted
        beyond[row_squares(beyond) <= ROUNDING * row_squares(carried)] = 0.0
        return beyond.reshape(-1, n, n)


@dataclass(frozen=True, eq=False)
class _Draws:
    """Signs and orders of the sites of a block: a column that changes nothing, then one for each simulation.

    All columns of the response get the same ones, so that their scores stay as correlated as they are.
    """

    signs: FloatArray
    orders: IntArray

    @classmethod
    def make(cls, n_sites: int, simulations: int, rng: np.random.Generator) -> "_Draws":
        signs = 2.0 * rng.integers(2, size=(n_sites, 1 + simulations), dtype=np.int8) - 1
        orders = rng.permuted(np.tile(np.arange(n_sites)[:, None], 1 + simulations), axis=0)
        signs[:, 0], orders[:, 0] = 1, np.arange(n_sites)
        return cls(signs, orders)

    def at(self, present: BoolArray) -> tuple[FloatArray, IntArray]:
        """The draws among some of the sites."""
        if present.all():
            return self.signs, self.orders
        # A site that would go to an absent one moves on as that would, so most sites go where other columns' do.
        orders = self.orders[present]
        while len((gaps := np.nonzero(~present[orders]))[0]):
            orders[gaps] = self.orders[orders[gaps], gaps[1]]
        return self.signs[present], (np.cumsum(present) - 1)[orders]


@dataclass(frozen=True, eq=False)
class Survey:
    """The blocks of a layout that are tested, and the design of their mean."""

    layout: Layout
    blocks: list[Block]
    design: FloatArray
    simulations: int
    seed: int
    _shares: dict[tuple[Block, bytes], FloatArray] = field(default_factory=dict)

    def _null(self, block: Block, column: FloatArray) -> _Null | None:
        """The fit is the costly part, so its shares are kept for the plot."""
        key = block, column[block.rows].tobytes()
        if null := _Null.fit(block, column, self.design, self._shares.get(key)):
            self._shares[key] = null.shares
        return null

    @one_blas_thread()
    def scores(self, columns: FloatArray) -> tuple[FloatArray, IntArray, IntArray]:
        """Scores by column, range and draw, summed over blocks; and the sites and confluences of each column."""
        assert self.layout.size is not None
        n_ranges = len(self.blocks[0].kernels) - self.blocks[0].n_plain
        scores = np.zeros((columns.shape[1], n_ranges, 1 + self.simulations))
        sites, confluences = np.zeros((2, columns.shape[1]), dtype=np.int64)
        rng = np.random.default_rng(self.seed)
        for block in self.blocks:
            draws, all_count = _Draws.make(len(block.rows), self.simulations, rng), self.layout.confluences(block.rows)
            for position, column in enumerate(columns.T):
                present = ~np.isnan(column[block.rows])
                count = all_count if present.all() else self.layout.confluences(block.rows[present])
                if count and (null := self._null(block, column)):
                    scores[position] += np.sqrt(count) * null.scores(draws, self.layout.size)
                    sites[position] += present.sum()
                    confluences[position] += count
        return scores / np.sqrt(confluences.clip(min=1))[:, None, None], sites, confluences

    @one_blas_thread()
    def curves(self, columns: FloatArray) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The semivariance of connected and of unconnected pairs by distance, relative to that of all these pairs.

        `lower` and `upper` bound where the unconnected ones would lie without direction, given the connected ones.
        Bands for each curve alone would be far wider, since chance moves both curves together.
        """
        connected = [self.layout.connected(block.rows) for block in self.blocks]
        apart = np.concatenate([block.distances[pairs] for block, pairs in zip(self.blocks, connected, strict=True)])
        # The classes follow the connected pairs, which are the scarce ones.
        bounds = np.unique(np.quantile(apart, np.linspace(0, 1, _DISTANCE_CLASSES + 1)[1:])) * (1 + TIE)
        squares = np.zeros((2, len(bounds), 1 + _DRAWS_FOR_BAND))
        counts, distances = np.zeros((2, 2, len(bounds)))
        rng = np.random.default_rng(self.seed)
        for block, pairs in zip(self.blocks, connected, strict=True):
            signs = _Draws.make(len(block.rows), _DRAWS_FOR_BAND, rng).signs
            nulls = [null for column in columns.T if (null := self._null(block, column))]
            # Columns with values at the same sites share their pairs.
            for _, alike in groupby(nulls, lambda null: null.present.tobytes()):
                group = list(alike)
                values, among = np.hstack([null.simulate(signs) for null in group]), np.ix_(*[group[0].present] * 2)
                classes = np.searchsorted(bounds, block.distances[among])
                np.fill_diagonal(classes, -1)
                for kind, number in np.ndindex(counts.shape):
                    links = (classes == number) & (pairs[among] != kind)
                    # The sum of squared differences over linked pairs is the quadratic form of their Laplacian.
                    sums = np.einsum("ij,ij->j", (np.diag(links.sum(axis=1)) - 1.0 * links) @ values, values)
                    squares[kind, number] += sums.reshape(len(group), -1).sum(axis=0)
                    counts[kind, number] += len(group) * links.sum() / 2
                    distances[kind, number] += len(group) * block.distances[among][links].sum() / 2
        means = squares / counts.clip(min=1)[..., None] / max(squares[..., 0].sum() / max(counts.sum(), 1), TINY)
        first, second = (
            pd.DataFrame({"distance": total / count.clip(min=1), "semivariance": mean[:, 0]})
            for total, mean, count in zip(distances, means, counts, strict=True)
        )
        ratios = np.quantile(means[1, :, 1:] / means[0, :, 1:].clip(min=NEGLIGIBLE), _BAND, axis=1)
        enough = counts >= _FEWEST_PAIRS * columns.shape[1]
        second["lower"], second["upper"] = np.where(enough[0], ratios * means[0, :, 0], np.nan)
        return first[enough[0]], second[enough[1]]
