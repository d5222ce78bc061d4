"""The variances of y = Xβ + random effects + noise, by restricted maximum likelihood.

Where V is linear in all its parameters and small enough to hold, this search finds them to more digits than the general
one, and from more starts.
"""

import itertools

import numpy as np
from scipy import linalg, optimize

from flowgraph.core.tolerances import RESIDUE
from flowgraph.core.types import FloatArray

# The noise keeps this share of the residual variance at least, so that the covariance can always be inverted.
LEAST_NOISE = 1e-8
_RATIOS = (0.0, 0.3, 3.0, 30.0, 1000.0)
_MOST_ROUNDS = 20
_FEW_SITES = 200
# A round that gains less deviance than this is the last.
_LEAST_GAIN = 1e-8
# Rounding in the processes stays below this share of their variances.
_BLUR = 1e-11


class RestrictedLikelihood:
    """The likelihood of z = Q′y, where Q spans all that X does not. Then var z = Σ θₖ·Q′KₖQ, the last K being I.

    z and each matrix are scaled to a mean variance of 1, so the search is the same in any units.
    """

    def __init__(self, response: FloatArray, design: FloatArray, covariances: list[FloatArray]) -> None:
        contrasts = linalg.qr(design)[0][:, design.shape[1] :]
        residuals = contrasts.T @ (response - response.mean())
        self._residual_variance = float(np.mean(residuals**2))
        self._residuals = residuals / (np.sqrt(self._residual_variance) or 1)
        parts = [*(contrasts.T @ covariance @ contrasts for covariance in covariances), np.eye(len(residuals))]
        sizes = np.array([np.trace(part) / len(part) for part in parts])
        # A process that X holds in full leaves no trace in z, and gets no variance.
        self._visible = sizes > RESIDUE
        self._sizes = sizes[self._visible]
        self._parts = np.array([part / size for part, size in zip(parts, sizes, strict=True) if size > RESIDUE])

    def maximise(self) -> FloatArray:
        """The variance of each process, and last that of the noise."""
        best = min((self._descend(start) for start in self._starts()), key=lambda found: round(found[0], 7))[1]
        variances = np.zeros(len(self._visible))
        variances[self._visible] = best * self._residual_variance / self._sizes
        return variances

    def _starts(self) -> list[FloatArray]:
        """The likelihood can have several peaks, so start from the best of a coarse grid and from each extreme."""
        n_processes = len(self._parts) - 1
        extremes = [np.ones(n_processes + 1), *(0.02 + np.eye(n_processes + 1))]
        if len(self._residuals) > _FEW_SITES or n_processes > 3:
            grid = [*extremes, *(np.append(np.full(n_processes, ratio), 1) for ratio in _RATIOS)]
            extremes = [] if len(self._residuals) > _FEW_SITES else extremes
        else:
            grid = [np.array([*ratios, 1]) for ratios in itertools.product(_RATIOS, repeat=n_processes)]
        ranked = sorted((self._rescaled(shares) for shares in grid), key=lambda found: found[0])
        return [start for _, start in [*ranked[:3], *map(self._rescaled, extremes)]]

    def _rescaled(self, shares: FloatArray) -> tuple[float, FloatArray]:
        """The deviance and the variances at the best multiple of `shares`."""
        factor = self._factor(shares)
        scale = np.mean(linalg.solve_triangular(factor, self._residuals, lower=True, check_finite=False) ** 2)
        return 2 * np.log(np.diag(factor)).sum() + len(factor) * (np.log(scale) + 1), shares * scale

    def _descend(self, variances: FloatArray) -> tuple[float, FloatArray]:
        """Variances are searched as they are, since on a log scale 0 is a plateau that is never reached or left.

        They differ by orders of magnitude, so each round measures them in their standard errors where it starts.
        """
        floors = np.append(np.zeros(len(variances) - 1), LEAST_NOISE)
        deviance = np.inf
        for _ in range(_MOST_ROUNDS):
            products = self._inverse(self._factor(variances)) @ self._parts
            units = 1 / np.sqrt(np.einsum("kij,kji->k", products, products))
            found = optimize.minimize(
                self._deviance,
                variances / units,
                args=(units,),
                jac=True,
                method="L-BFGS-B",
                bounds=optimize.Bounds(floors / units, np.inf),
                options={"ftol": 1e-14, "gtol": 1e-7, "maxiter": 15, "maxls": 10},
            )
            gain, deviance, variances = deviance - found.fun, found.fun, found.x * units
            if gain < _LEAST_GAIN:
                break
        return deviance, variances

    def _deviance(self, scaled: FloatArray, units: FloatArray) -> tuple[float, FloatArray]:
        """log|V| + z′V⁻¹z, and its gradient tr(V⁻¹Kₖ) − z′V⁻¹KₖV⁻¹z."""
        factor = self._factor(scaled * units)
        inverse = self._inverse(factor)
        weights = linalg.cho_solve((factor, True), self._residuals, check_finite=False)
        gradient = np.tensordot(self._parts, inverse) - self._parts @ weights @ weights
        return 2 * np.log(np.diag(factor)).sum() + self._residuals @ weights, gradient * units

    def _factor(self, variances: FloatArray) -> FloatArray:
        covariance = np.tensordot(variances, self._parts, axes=1)
        # A trial step can be so long that rounding in the processes would outweigh the least noise.
        covariance[np.diag_indices_from(covariance)] += max(0, _BLUR * variances.sum() - variances[-1])
        return linalg.cholesky(covariance, lower=True, overwrite_a=True, check_finite=False)

    @staticmethod
    def _inverse(factor: FloatArray) -> FloatArray:
        lower = linalg.lapack.dpotri(factor, lower=True)[0]
        return lower + np.tril(lower, -1).T
