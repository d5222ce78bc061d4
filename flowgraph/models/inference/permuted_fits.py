"""Permuted fits as matrix products: a whole batch of permutations goes through one BLAS call."""

from collections.abc import Callable
from functools import partial

import numpy as np

from flowgraph.core.tolerances import NEGLIGIBLE
from flowgraph.core.types import FloatArray, IntArray

Kernel = Callable[[IntArray], np.ndarray]

# A batch should stay in the processor's cache, yet be wide enough for BLAS to run at full speed.
_CACHED_NUMBERS = 2**19
_MOST_NUMBERS = 2**23
_FEWEST_ORDERS = 8
# Fetching one number from a shuffled place takes about as long as this many multiplications in BLAS.
_FETCH_FROM_CACHE = 60
_FETCH_FROM_MEMORY = 240


def batch_size(n_sites: int, width: int) -> int:
    """How many permutations to take together when each needs `width` numbers for every site."""
    each = n_sites * (width + 2)  # Drawing an order takes two numbers a site.
    return max(1, min(max(_CACHED_NUMBERS // each, _FEWEST_ORDERS), _MOST_NUMBERS // each))


def invert(orders: IntArray) -> IntArray:
    """The orders that undo these: `x[inverse]` meets y as x meets `y[order]`."""
    inverse = np.empty_like(orders)
    np.put_along_axis(inverse, orders, np.arange(orders.shape[1]), axis=1)
    return inverse


def cross_products(left: np.ndarray, right: np.ndarray) -> Kernel:
    """A function of orders that gives `left.T @ right[order]` for each. It moves the narrower of the two."""
    if right.shape[1] <= 2 * left.shape[1]:
        return partial(_move_right, left, np.ascontiguousarray(right))
    return partial(_move_left, np.ascontiguousarray(left), right)


def _move_right(left: np.ndarray, right: np.ndarray, orders: IntArray) -> np.ndarray:
    stacked = np.take(right, orders.T, axis=0).reshape(len(right), -1)
    return (left.T @ stacked).reshape(left.shape[1], len(orders), right.shape[1]).transpose(1, 0, 2)


def _move_left(left: np.ndarray, right: np.ndarray, orders: IntArray) -> np.ndarray:
    return _move_right(right, left, invert(orders)).transpose(0, 2, 1)


def prefers_trace(basis: FloatArray, residuals: FloatArray) -> bool:
    """Whether `explained_by_trace` is cheaper than the cross products."""
    n_sites = len(basis)
    fetch = _FETCH_FROM_CACHE if n_sites**2 <= _CACHED_NUMBERS else _FETCH_FROM_MEMORY
    return basis.shape[1] * residuals.shape[1] > fetch * n_sites and n_sites**2 <= _MOST_NUMBERS


def explained_by_trace(basis: FloatArray, residuals: FloatArray) -> Kernel:
    """A function of orders that gives ‖Q′PR‖² as trace(QQ′·PRR′P′), at a cost of n² however wide Q and R are."""
    return partial(_trace, (basis @ basis.T).ravel(), residuals @ residuals.T)


def _trace(hat: FloatArray, gram: FloatArray, orders: IntArray) -> FloatArray:
    # Each pass does n² of work, and one at a time stays in the cache.
    return np.array([gram.take(order, axis=0).take(order, axis=1).ravel() @ hat for order in orders])


def reweighted_fits(
    given: FloatArray, terms: FloatArray, residuals: FloatArray, root_weights: FloatArray, orders: IntArray
) -> FloatArray:
    """The coordinates of weighted `residuals` on predictors that are permuted, weighted anew and made orthonormal.

    In CCA a site's weight belongs to its response, so the predictors move and take the weights of the sites that
    they land on (ter Braak and te Beest 2022). `terms` is (terms, columns, sites), orthogonal to `given`, and each
    term is fitted on its own. The result is (orders, terms, columns, responses).
    """
    n_terms, width, n_sites = terms.shape
    moved = np.take(terms / root_weights, invert(orders), axis=2).transpose(2, 0, 1, 3) * root_weights
    fixed = np.column_stack([root_weights / np.linalg.norm(root_weights), given])
    products = (moved.reshape(-1, n_sites) @ np.hstack([fixed, residuals])).reshape(len(orders), n_terms, width, -1)
    shared, fits = products[..., : fixed.shape[1]], products[..., fixed.shape[1] :]
    gram = moved @ moved.swapaxes(2, 3)
    # A permutation can make a column aliased; the ridge then gives it no fit, and changes no other beyond rounding.
    gram[..., range(width), range(width)] *= 1 + NEGLIGIBLE
    gram -= shared @ shared.swapaxes(2, 3)
    return fits / np.sqrt(gram) if width == 1 else np.linalg.solve(np.linalg.cholesky(gram), fits)
