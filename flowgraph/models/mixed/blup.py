"""Best linear unbiased prediction of one response, on plain arrays."""

import numpy as np
from scipy import linalg
from scipy.special import stdtrit

from flowgraph.core.errors import InputError, counted
from flowgraph.core.types import BoolArray, FloatArray
from flowgraph.models.mixed.reml import RestrictedLikelihood
from flowgraph.models.regression.least_squares import NEGLIGIBLE, column_squares, span


class Blup:
    """y = Xβ + Σ uₖ + ε with var y = V = Σ σ²ₖKₖ + σ²I, each Kₖ scaled to a mean variance of 1.

    The design's first column is the intercept. Columns that repeat earlier ones are left out, and the rest are `kept`.
    With V = LL′ and L⁻¹X = QR, everything below is least squares on data whitened by L⁻¹.
    """

    def __init__(self, response: FloatArray, design: FloatArray, covariances: list[FloatArray], name: str) -> None:
        self.response, self.design, self.covariances = response, design, covariances
        lengths = np.sqrt(column_squares(design))
        self.kept = span(design / np.where(lengths > 0, lengths, 1))[1]
        self._aliases = np.linalg.lstsq(design[:, self.kept], design)[0]
        self.df = len(response) - len(self.kept)
        if self.df <= len(covariances):
            raise InputError(
                f"{counted(len(response), 'observed site')} of {name} are too few for "
                f"{counted(len(self.kept), 'coefficient')} and {len(covariances) + 1} variances. "
                "Use fewer covariates or processes."
            )
        scales = np.array([covariance.diagonal().mean() or 1.0 for covariance in covariances])
        scaled = [covariance / scale for covariance, scale in zip(covariances, scales, strict=True)]
        likelihood = RestrictedLikelihood(response, design[:, self.kept], scaled)
        if np.ptp(response) == 0 or likelihood.residual_variance <= NEGLIGIBLE * response.var():
            raise InputError(
                f"Nothing is left to model in {name}: it is constant, or the covariates give it exactly. "
                "Check that it is not among them."
            )
        self.visible, self.confounded = likelihood.visible[:-1], likelihood.confounded()
        self.variances = likelihood.maximise()
        self._multipliers = self.variances[:-1] / scales

        covariance = self._mixed(covariances) + self.variances[-1] * np.eye(len(response))
        self._factor = linalg.cholesky(covariance, lower=True)
        self._basis, self._triangle = np.linalg.qr(self._whiten(design[:, self.kept]))
        whitened = self._whiten(response - response.mean())
        self._residuals = whitened - self._basis @ (self._basis.T @ whitened)
        self.coefficients = linalg.solve_triangular(self._triangle, self._basis.T @ whitened)
        self.coefficients[0] += response.mean()

    def coefficient_covariance(self) -> FloatArray:
        """(X′V⁻¹X)⁻¹."""
        root = linalg.inv(self._triangle)
        return root @ root.T

    def with_interval(self, centre: FloatArray, error: FloatArray) -> FloatArray:
        """Those two and the ends of a 95% interval. With Student's t it is exact when no process has a variance."""
        reach = stdtrit(self.df, 0.975) * error
        return np.column_stack([centre, error, centre - reach, centre + reach])

    def can_predict(self, design: FloatArray) -> BoolArray:
        """Whether each row keeps the relations that held among the observed columns, so that x′β has one value."""
        gaps = np.abs(design[:, self.kept] @ self._aliases - design).max(axis=1)
        return gaps <= 1e-6 * np.abs(design).max(axis=1)

    def predict(self, design: FloatArray, shared: list[FloatArray], own: list[FloatArray]) -> FloatArray:
        """The mean and standard error of a new observation at each site, `with_interval`.

        For each process, `shared` is the sites' covariance with the observed ones and `own` their variance. With c
        the first and d = x − X′V⁻¹c, the squared error is own + σ² − c′V⁻¹c + d′(X′V⁻¹X)⁻¹d.
        """
        rows, whitened = design[:, self.kept], self._whiten(self._mixed(shared).T)
        unmatched = linalg.solve_triangular(self._triangle, rows.T, trans="T") - self._basis.T @ whitened
        unexplained = np.maximum(self._mixed(own) - column_squares(whitened), 0)
        variance = unexplained + column_squares(unmatched) + self.variances[-1]
        return self.with_interval(rows @ self.coefficients + self._residuals @ whitened, np.sqrt(variance))

    def leave_one_out(self) -> FloatArray:
        """`predict` for each observed site from the others, or NaN where a coefficient rests on that site alone.

        With P = V⁻¹ − V⁻¹X(X′V⁻¹X)⁻¹X′V⁻¹ the error is (Py)ᵢ / Pᵢᵢ, and its variance 1 / Pᵢᵢ.
        """
        root = self._whiten(np.eye(len(self.response)))
        root -= self._basis @ (self._basis.T @ root)
        leverage = column_squares(np.linalg.qr(self.design[:, self.kept])[0].T)
        precision = np.where(leverage < 1 - 1e-10, column_squares(root), np.nan)
        return self.with_interval(self.response - self._residuals @ root / precision, precision**-0.5)

    def hold_out(self, held: BoolArray, name: str) -> FloatArray:
        """`predict` for the `held` sites from a model fitted anew on the others, or NaN where it cannot say."""
        rest = ~held
        within = [covariance[np.ix_(rest, rest)] for covariance in self.covariances]
        refitted = Blup(self.response[rest], self.design[rest], within, name)
        predicted = refitted.predict(
            self.design[held],
            [covariance[np.ix_(held, rest)] for covariance in self.covariances],
            [covariance.diagonal()[held] for covariance in self.covariances],
        )
        return np.where(refitted.can_predict(self.design[held])[:, None], predicted, np.nan)

    def _mixed(self, parts: list[FloatArray]) -> FloatArray:
        total = self._multipliers[0] * parts[0]
        for multiplier, part in zip(self._multipliers[1:], parts[1:], strict=True):
            total += multiplier * part
        return total

    def _whiten(self, values: FloatArray) -> FloatArray:
        return linalg.solve_triangular(self._factor, values, lower=True, check_finite=False)
