"""The F statistics of a batch of permutations, for each kind of test."""

from collections.abc import Callable
from functools import partial

import numpy as np

from flowgraph.core.types import FloatArray, IntArray
from flowgraph.models.inference import permuted_fits
from flowgraph.models.inference.permuted_fits import Kernel, cross_products, reweighted_fits
from flowgraph.models.regression.response import Response
from flowgraph.tables.least_squares import f_ratio, project_out, row_squares

Refit = Callable[[IntArray], tuple[np.ndarray, FloatArray]]

# Single precision halves the time of large products. It errs by about 1e-6, so an F within _CLOSE_CALL of the
# observed one is computed again in double precision, as is one that rests on less than _SMALL_SHARE of its scale.
_SINGLE_FROM = 100_000
_CLOSE_CALL = 1e-3
_SMALL_SHARE = 1e-2


class Reduced:
    """The reduced model of a test, and how its residuals meet the tested directions under permutation."""

    def __init__(self, response: Response, given: FloatArray) -> None:
        self.given = given
        self.residuals = project_out(given, response.compact)
        self.widths = given.shape[1], self.residuals.shape[1]
        self.df = response.df - given.shape[1]
        self.unexplained = float(np.square(self.residuals).sum())
        self._total = response.total
        self._root_weights = response.root_weights if response.is_weighted else None

    def f(
        self, inertia: float | FloatArray, df: int | IntArray, explained: float | FloatArray, rank: int | IntArray
    ) -> FloatArray:
        """F of `inertia`, in a model of `rank` more columns that explains so much of the residuals."""
        return f_ratio(inertia, df, self.unexplained - explained, self.df - rank, self._total)

    def permuted_fits(self, tested: FloatArray) -> Refit:
        """A function of orders that gives the coordinates on `tested`, and what `given` explains anew."""
        if self._root_weights is None:
            return partial(_split, cross_products(np.hstack([self.given, tested]), self.residuals), self.widths[0])
        return lambda orders: (self._reweighted(tested.T[None], orders)[:, 0], np.zeros(len(orders)))

    def permuted_gains(self, offered: FloatArray, widths: IntArray) -> Refit:
        """A function of orders that gives what each group of `offered` explains alone, and what `given` does anew."""
        starts = np.cumsum(widths) - widths
        if self._root_weights is None:
            return partial(_sum_groups, self.permuted_fits(offered), starts)

        def gains(orders: IntArray) -> tuple[FloatArray, FloatArray]:
            result = np.empty((len(orders), len(widths)))
            for width in np.unique(widths):
                terms = offered.T[starts[widths == width, None] + np.arange(width)]
                result[:, widths == width] = row_squares(self._reweighted(terms, orders)).sum(axis=2)
            return result, np.zeros(len(orders))

        return gains

    def _reweighted(self, terms: FloatArray, orders: IntArray) -> FloatArray:
        assert self._root_weights is not None
        return reweighted_fits(self.given, terms, self.residuals, self._root_weights, orders)


def _split(cross: Kernel, n_given: int, orders: IntArray) -> tuple[np.ndarray, FloatArray]:
    fits = cross(orders)
    return fits[:, n_given:], row_squares(fits[:, :n_given]).sum(axis=1)


def _sum_groups(fit: Refit, starts: IntArray, orders: IntArray) -> tuple[FloatArray, FloatArray]:
    fits, refitted = fit(orders)
    return np.add.reduceat(row_squares(fits), starts, axis=1), refitted


def largest_eigenvalues(fits: FloatArray) -> np.ndarray:
    """The inertia of the first canonical axis, from coordinates in the last two axes."""
    narrow = fits if fits.shape[-2] <= fits.shape[-1] else fits.swapaxes(-1, -2)
    return np.linalg.eigvalsh(narrow @ narrow.swapaxes(-1, -2))[..., -1]


def whole_f(reduced: Reduced, fit: Refit, earlier: FloatArray | None, orders: IntArray) -> FloatArray:
    """The permuted F of all the tested directions together, or of their first axis after `earlier` loadings."""
    fits, refitted = fit(orders)
    explained, rank = row_squares(fits).sum(axis=1), fits.shape[1]
    if earlier is not None:
        # The observed axis is orthogonal to the earlier loadings. Permuted ones that were not would have more room
        # to be large, and the test would reject too seldom.
        return reduced.f(largest_eigenvalues(fits - fits @ earlier @ earlier.T), 1, explained + refitted, rank)
    return reduced.f(explained, rank, explained + refitted, rank)


def best_f(reduced: Reduced, gain: Refit, widths: IntArray, orders: IntArray) -> FloatArray:
    """The highest permuted F among groups of directions that are each fitted alone."""
    gains, refitted = gain(orders)
    return reduced.f(gains, widths, gains + refitted[:, None], widths).max(axis=1)


def fastest_f(reduced: Reduced, tested: FloatArray, observed: float) -> Kernel:
    """The permuted F of an RDA by the cheapest route. Each falls on the same side of `observed` by every route."""
    given, residuals, rank = reduced.given, reduced.residuals, tested.shape[1]
    if permuted_fits.prefers_trace(tested, residuals):
        explain = permuted_fits.explained_by_trace(tested, residuals)
        refit = cross_products(given, residuals)

        def by_trace(orders: IntArray) -> FloatArray:
            explained = explain(orders)
            return reduced.f(explained, rank, explained + row_squares(refit(orders)).sum(axis=1), rank)

        return by_trace
    exact = partial(whole_f, reduced, reduced.permuted_fits(tested), None)
    if (rank + given.shape[1]) * residuals.size < _SINGLE_FROM or observed < _SMALL_SHARE:
        return exact
    scaled = (residuals / np.sqrt(reduced.unexplained)).astype(np.float32)
    cross = cross_products(np.hstack([given, tested], dtype=np.float32), scaled)

    def screened(orders: IntArray) -> FloatArray:
        shares = row_squares(cross(orders)) * reduced.unexplained
        explained = shares.sum(axis=1)
        rough = reduced.f(shares[:, given.shape[1] :].sum(axis=1), rank, explained, rank)
        doubtful = np.abs(rough - observed) <= _CLOSE_CALL * observed
        doubtful |= explained > (1 - _SMALL_SHARE) * reduced.unexplained
        if doubtful.any():
            rough[doubtful] = exact(orders[doubtful])
        return rough

    return screened


def step_f(
    cross: Kernel,
    fits: FloatArray,
    widths: IntArray,
    before: FloatArray,
    ratio: Callable[..., FloatArray],
    orders: IntArray,
) -> FloatArray:
    """The permuted F of every step from one product.

    The residuals before a step are those after it plus its fit Q·B, so their permuted coordinates follow from those
    of the last residuals and of the directions Q, working backwards.
    """
    crossed = cross(orders)
    n_directions, n_responses = fits.shape
    n_given = crossed.shape[1] - n_directions
    coordinates, moved = crossed[:, :, :n_responses].copy(), crossed[:, :, n_responses:]
    gains, explained = np.empty((2, len(orders), len(widths)))
    stop = n_directions
    for step in reversed(range(len(widths))):
        start = stop - widths[step]
        coordinates = coordinates[:, : n_given + stop]
        coordinates += np.einsum("bkj,jp->bkp", moved[:, : n_given + stop, start:stop], fits[start:stop])
        squares = row_squares(coordinates)
        gains[:, step], explained[:, step] = squares[:, n_given + start :].sum(axis=1), squares.sum(axis=1)
        stop = start
    return ratio(gains, residual=before - explained)
