"""F tests of what some directions add to a reduced model, by permutation or from the F distribution.

RDA permutes the residuals of the reduced model and fits the whole model again (Freedman and Lane 1983). CCA permutes
the residuals of the predictors. Every basis here is orthonormal, and `tested` is orthogonal to `given`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from flowgraph.core.errors import InputError
from flowgraph.core.permutations import Permutations, p_value
from flowgraph.core.tolerances import NEGLIGIBLE
from flowgraph.core.types import BoolArray, FloatArray, IntArray, PermutationsLike, Places, Seed, Table
from flowgraph.core.workers import count_workers
from flowgraph.models.inference import permuted_fits
from flowgraph.models.inference.along import Along
from flowgraph.models.inference.f_statistics import (
    Reduced,
    best_f,
    fastest_f,
    largest_eigenvalues,
    step_f,
    whole_f,
)
from flowgraph.models.inference.permuted_fits import Kernel, cross_products
from flowgraph.models.regression.response import Response
from flowgraph.network.site_network import Networked
from flowgraph.tables.align import align
from flowgraph.tables.least_squares import f_ratio, row_squares


class Verdict(NamedTuple):
    """One row of a table of tests."""

    df: int
    df_residual: int
    inertia: float
    F: float
    p: float


@dataclass(frozen=True, eq=False)
class Tester:
    """Tests on one response with one stream of permutations. Without a `plan`, p is from the F distribution."""

    response: Response
    plan: Permutations | None
    n_jobs: int | None = None
    blocks: pd.DataFrame | None = None
    along: Along | None = None
    """Where the sites lie, if `test` is to allow for the likeness of neighbours."""

    @classmethod
    def prepare(
        cls, response: Response, permutations: PermutationsLike, blocks: Table | None, seed: Seed, n_jobs: int | None
    ) -> "Tester":
        """Check the user's arguments."""
        count_workers(n_jobs)
        if isinstance(permutations, str) and permutations == "parametric":
            if len(response.columns) > 1 or response.is_weighted or blocks is not None:
                raise InputError(
                    'permutations="parametric" holds only for an RDA of one response column, without blocks; this '
                    f"response has {len(response.columns):,}. Give a number of permutations, such as 999."
                )
            return cls(response, None, n_jobs)
        strata = None if blocks is None else align(blocks, response.sites, "blocks", "the response").copy()
        if strata is not None and strata.shape[1] != 1:
            raise InputError(f"blocks must be one column that names each site's block, not {strata.shape[1]:,}.")
        plan = Permutations.plan(permutations, order=response.order, blocks=strata, seed=seed)
        return cls(response, plan, n_jobs, strata)

    def allowing_for(self, along: Networked | Places | None) -> "Tester":
        """The tests that allow for autocorrelation along a graph or among coordinates; with None, these."""
        return self if along is None else replace(self, along=Along.read(along, self.response))

    def among(self, kept: BoolArray, response: Response, most: int) -> "Tester":
        """The same kind of tests on the `response` at the `kept` sites, with at `most` so many permutations."""
        blocks = None if self.blocks is None else self.blocks[kept]
        return Tester(response, self.plan and plan_among(self.plan, kept, response, most, blocks), self.n_jobs, blocks)

    @property
    def seed(self) -> int | None:
        return None if self.plan is None else self.plan.seed

    @property
    def permutes_freely(self) -> bool:
        """Whether this is an RDA in which any site may take any other's place, so that F has a large-sample form."""
        return not self.response.is_weighted and self.blocks is None and (self.plan is None or self.seed is not None)

    def test(self, given: FloatArray, tested: FloatArray, *, axis: int | None = None) -> Verdict:
        """Test all of `tested` together, after `given`.

        With `axis`, test only its first canonical axis; `given` then ends with that many earlier axes.
        """
        first_axis = axis is not None
        reduced = Reduced(self.response, given)
        rank = tested.shape[1]
        df, df_residual = min(rank, 1) if first_axis else rank, reduced.df - rank
        fits = tested.T @ reduced.residuals
        explained = float(np.square(fits).sum())
        inertia = float(largest_eigenvalues(fits)) if first_axis and rank else explained
        observed = float(reduced.f(inertia, df, explained, rank)) if rank else 0.0
        if not observed:
            return Verdict(df, df_residual, 0.0, 0.0, 1.0)
        if self.along is not None:
            df_residual, observed, whitened_p = self.along.test(given, tested, self.plan, axis=axis, n_jobs=self.n_jobs)
            return Verdict(df, df_residual, inertia, observed, whitened_p)
        if self.plan is None:
            # One response has one axis, which takes all that the predictors explain.
            p = _f_tail(observed * df / rank, rank, df_residual, reduced.residuals)
        elif first_axis or self.response.is_weighted:
            earlier = None if axis is None else self._loadings(given[:, given.shape[1] - axis :])
            statistic = partial(whole_f, reduced, reduced.permuted_fits(tested), earlier)
            p = self._p(observed, statistic, rank + sum(reduced.widths))
        else:
            width = min(2 * (rank + given.shape[1]), reduced.residuals.shape[1])
            p = self._p(observed, fastest_f(reduced, tested, observed), width)
        return Verdict(df, df_residual, inertia, observed, float(p))

    def test_steps(self, given: FloatArray, tested: FloatArray, widths: IntArray) -> Iterator[tuple[float, float]]:
        """F and p of each group of `widths` columns of `tested`, after `given` and the groups before it."""
        stops = np.cumsum(widths)
        if self.response.is_weighted:
            for start, stop in zip(stops - widths, stops, strict=True):
                yield self.test(np.hstack([given, tested[:, :start]]), tested[:, start:stop])[-2:]
            return
        reduced = Reduced(self.response, given)
        fits = tested.T @ reduced.residuals
        left_over = reduced.residuals - tested @ fits
        gains = np.add.reduceat(row_squares(fits), stops - widths)
        before = np.square(left_over).sum() + np.cumsum(gains[::-1])[::-1]
        ratio = partial(f_ratio, df=widths, df_residual=reduced.df - stops, total=self.response.total)
        observed = ratio(gains, residual=before - gains)
        if self.plan is None:
            # Only the inner products of the residuals' columns matter, so a few rows stand for all the sites.
            last = np.linalg.qr(left_over, "r")
            steps = zip(observed, widths, stops, strict=True)
            p = np.array(
                [_f_tail(f, df, reduced.df - stop, np.vstack([last, fits[stop - df :]])) for f, df, stop in steps]
            )
        else:
            moving = np.hstack([left_over, tested])
            cross = cross_products(np.hstack([given, tested]), moving)
            p = self._p(observed, partial(step_f, cross, fits, widths, before, ratio), moving.shape[1])
        yield from zip(observed.tolist(), p.tolist(), strict=True)

    def test_best(self, given: FloatArray, offered: FloatArray, widths: IntArray, observed: float) -> float:
        """The chance that the best of the groups of `offered`, each fitted alone after `given`, has so high an F."""
        reduced = Reduced(self.response, given)
        if self.plan is None:
            tails = _f_tail(observed, widths, reduced.df - widths, reduced.residuals)
            return min(1.0, float(tails.sum()))  # Bonferroni's bound.
        statistic = partial(best_f, reduced, reduced.permuted_gains(offered, widths), widths)
        n_given, n_responses = reduced.widths
        n_products = (offered.shape[1] + n_given) * n_responses // len(given)
        width = n_products + (offered.shape[1] if self.response.is_weighted else n_responses)
        return float(self._p(observed, statistic, width))

    def _loadings(self, axes: FloatArray) -> FloatArray:
        loadings = self.response.compact.T @ axes
        return loadings / np.linalg.norm(loadings, axis=0)

    def _p(self, observed: float | FloatArray, statistic: Kernel, width: int) -> FloatArray:
        assert self.plan is not None
        size = permuted_fits.batch_size(len(self.response.sites), width)
        return p_value(observed, self.plan.map(statistic, batch_size=size, n_jobs=self.n_jobs, description="Permuting"))


def _f_tail(
    f: float | FloatArray, df: int | IntArray, df_residual: int | IntArray, residuals: FloatArray
) -> FloatArray:
    """The chance of so high an F, given the `residuals` of the reduced model. It is exact for one normal column.

    Several columns count as ε independent ones (Box 1954). This ε gives R² the mean and variance that it has when the
    residuals are turned at random in their m dimensions, which permutations approach as the sites grow many.
    """
    epsilon: float | FloatArray = 1.0
    if residuals.shape[1] > 1:
        gram, m = residuals.T @ residuals, np.add(df, df_residual)
        unevenness = np.maximum(m * np.square(gram).sum() / np.trace(gram) ** 2 - 1, NEGLIGIBLE)
        epsilon = ((m - 1) * (m + 2) / unevenness - 2) / m
    return special.fdtrc(epsilon * df, epsilon * df_residual, f)


def plan_among(
    plan: Permutations, kept: BoolArray, response: Response, most: int, blocks: pd.DataFrame | None = None
) -> Permutations:
    """Up to `most` of the permutations of `plan`, from the same seed, for the `response` at the `kept` sites."""
    count = min(plan.count, most)
    if plan.seed is not None:
        return Permutations.plan(count, order=response.order, blocks=blocks, seed=plan.seed)
    # In the user's own orders, follow each cycle past the absent sites. That keeps any blocks that they respect.
    orders = plan.orders(0, count)
    targets = orders[:, kept]
    while (absent := ~kept[targets]).any():
        targets = np.where(absent, np.take_along_axis(orders, targets, axis=1), targets)
    return Permutations.plan((np.cumsum(kept) - 1)[targets], order=response.order)


def tabulate(verdicts: list[Verdict], names: Sequence[str] | pd.Index, tester: Tester) -> pd.DataFrame:
    """A table of tests that records its seed."""
    table = pd.DataFrame(verdicts, names, Verdict._fields)
    table.attrs["seed"] = tester.seed
    return table
