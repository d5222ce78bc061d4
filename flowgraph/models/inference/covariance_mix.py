"""A covariance that is a non-negative mix of fixed kernels, fitted by restricted maximum likelihood (REML).

Sites come in blocks that are taken as independent, each with a mean of its own. A block's kernels are a stack of
doubly centred matrices, of which the first is noise. Its values and predictors are centred too, so the means never
appear.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from flowgraph.core.tolerances import NEGLIGIBLE
from flowgraph.core.types import FloatArray

# Some noise always stays, as a share of the variance, so that a perfectly smooth response can still be whitened.
_LEAST_NOISE = 1e-5
# A gain in log likelihood that no test can notice.
_CONVERGED = 5e-3
_MOST_STEPS = 50
_MOST_HALVINGS = 12
# Kernels of neighbouring ranges are nearly collinear, and this keeps their information matrix invertible.
_RIDGE = 1e-8


def centred(kernel: FloatArray) -> FloatArray:
    """The covariance of the deviations from the mean, for one matrix or a stack of them."""
    rows = kernel.mean(axis=-1, keepdims=True)
    return kernel - rows - (rows - rows.mean(axis=-2, keepdims=True)).swapaxes(-1, -2)


def mixed(kernels: FloatArray, shares: FloatArray) -> FloatArray:
    """The covariance of a block. The mean gets a variance of 1, which makes it invertible and changes no contrast."""
    n = kernels.shape[1]
    return (shares @ kernels.reshape(len(kernels), -1)).reshape(n, n) + 1 / n


def roots(kernels: FloatArray, shares: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The symmetric square root of a block's covariance, and its inverse, which whitens.

    Of all the matrices that whiten, this one changes the values least, so a whitened value still belongs to its site.
    """
    variances, vectors = linalg.eigh(mixed(kernels, shares), driver="evd", check_finite=False)
    deviations = np.sqrt(variances)
    return (vectors * deviations) @ vectors.T, (vectors / deviations) @ vectors.T


def fit_mix(kernels: Sequence[FloatArray], values: Sequence[FloatArray], design: Sequence[FloatArray]) -> FloatArray:
    """The share of each kernel in the covariance of `values`, about a mean that is linear in `design`.

    Each argument has an item for each block. The columns of `values` count as independent draws with one covariance,
    and those of `design` must be linearly independent. The shares sum to 1.

    The steps are Newton's, with the average information of Gilmour, Thompson and Cullis (1995), which costs no product
    of two site-by-site matrices; non-negative least squares keeps each step within bounds.
    """
    floor = np.zeros(len(kernels[0]))
    floor[0] = _LEAST_NOISE
    start = np.ones(len(floor))
    start[0] = len(floor) / 4
    fit = _Fit.at(start, kernels, values, design)
    for _ in range(_MOST_STEPS):
        score, information = fit.slopes(kernels)
        scale = np.sqrt(information.diagonal() + NEGLIGIBLE * information.diagonal().max())
        root = np.linalg.cholesky(information / np.outer(scale, scale) + _RIDGE * np.eye(len(scale))).T
        target = root @ ((fit.shares - floor) * scale) + np.linalg.solve(root.T, score / scale)
        step = optimize.nnls(root, target, maxiter=100 * len(scale))[0] / scale + floor - fit.shares
        if score @ step - step @ information @ step / 2 < _CONVERGED:
            break
        for halvings in range(_MOST_HALVINGS):
            trial = _Fit.at(fit.shares + step / 2**halvings, kernels, values, design)
            if trial.log_likelihood > fit.log_likelihood:
                break
        else:
            break
        fit = trial
    return fit.shares


@dataclass(frozen=True, eq=False)
class _Fit:
    """The model at given shares, with the overall variance at its best. Arrays but `shares` are whitened, by block."""

    shares: FloatArray
    log_likelihood: float
    whiteners: list[FloatArray]
    basis: FloatArray
    residuals: FloatArray

    @classmethod
    def at(
        cls,
        shares: FloatArray,
        kernels: Sequence[FloatArray],
        values: Sequence[FloatArray],
        design: Sequence[FloatArray],
    ) -> "_Fit":
        shares = shares / shares.sum()
        shares[0] = max(shares[0], _LEAST_NOISE)
        whiteners = [_inverse_cholesky(mixed(stack, shares)) for stack in kernels]
        residuals = np.vstack([whitener @ part for whitener, part in zip(whiteners, values, strict=True)])
        basis, triangle = np.linalg.qr(np.vstack([w @ part for w, part in zip(whiteners, design, strict=True)]))
        residuals -= basis @ (basis.T @ residuals)
        df = len(residuals) - len(kernels) - basis.shape[1]
        variance = np.vdot(residuals, residuals) / (df * residuals.shape[1])
        half_log_determinant = np.log(np.abs(triangle.diagonal())).sum()
        half_log_determinant -= sum(np.log(whitener.diagonal()).sum() for whitener in whiteners)
        log_likelihood = -residuals.shape[1] * (half_log_determinant + df * np.log(variance) / 2)
        return cls(shares, float(log_likelihood), whiteners, basis, residuals / np.sqrt(variance))

    def slopes(self, kernels: Sequence[FloatArray]) -> tuple[FloatArray, FloatArray]:
        """The score of each kernel's share, and their average information."""
        m, width = len(self.shares), self.residuals.shape[1]
        score, moved, start = np.zeros(m), [], 0
        for stack, whitener in zip(kernels, self.whiteners, strict=True):
            rows = slice(start, start := start + len(whitener))
            weighted, fixed = whitener.T @ self.residuals[rows], whitener.T @ self.basis[rows]
            precision = whitener.T @ whitener - fixed @ fixed.T
            pushed = (stack.reshape(-1, len(whitener)) @ weighted).reshape(m, -1, width)
            score += pushed.reshape(m, -1) @ weighted.ravel() - width * (stack.reshape(m, -1) @ precision.ravel())
            moved.append(whitener @ pushed.transpose(1, 2, 0).reshape(len(whitener), -1))
        stacked = np.vstack(moved)
        stacked = (stacked - self.basis @ (self.basis.T @ stacked)).reshape(-1, m)
        return score / 2, stacked.T @ stacked / 2


def _inverse_cholesky(covariance: FloatArray) -> FloatArray:
    # LAPACK is called directly because at 100 sites scipy's checks cost as much as the factorisation.
    lower, failed = linalg.lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("A mix of covariances is not positive definite.")
    return np.asarray(linalg.lapack.dtrtri(lower, lower=True, overwrite_c=True)[0])
