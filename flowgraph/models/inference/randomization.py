"""Moran spectral randomisation (Wagner and Dray 2015): new values with the spatial structure of the old."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from flowgraph.core.arguments import check_choice, is_whole
from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.memory import require_memory
from flowgraph.core.permutations import choose_seed
from flowgraph.core.tolerances import ROUNDING, SINGLE, TIE
from flowgraph.core.types import FloatArray, Seed, Table
from flowgraph.core.workers import count_workers, run_jobs
from flowgraph.eigen.basis import Basis
from flowgraph.eigen.mem import mem
from flowgraph.models.inference.permuted_fits import batch_size
from flowgraph.spatial.weights import SpatialWeights
from flowgraph.tables.align import align, as_table, is_labelled, numeric_values
from flowgraph.tables.labels import label_order
from flowgraph.tables.least_squares import centre, row_squares

_BATCHES_PER_JOB = 16


@dataclass(frozen=True, eq=False)
class Randomizer:
    """`count` ways to redraw the coordinates of values on complete `vectors`, whose `eigenvalues` fall."""

    vectors: FloatArray
    eigenvalues: FloatArray
    method: str
    count: int
    seed: int

    @classmethod
    def prepare(cls, basis: Basis, sites: pd.Index, method: str, permutations: int, seed: Seed) -> "Randomizer":
        """Check the user's arguments, and put the rows of the basis in the order of `sites`."""
        check_choice("method", method, ("pair", "singleton", "triplet"))
        if not is_whole(permutations) or permutations < 1:
            given = "a matrix" if np.ndim(permutations) else repr(permutations)
            raise InputError(f"permutations is the number of replicates here, such as 999, and cannot be {given}.")
        falling = np.argsort(-basis.eigenvalues.to_numpy(), kind="stable")
        vectors = align(basis.vectors, sites, "the basis", "the data").to_numpy()[:, falling]
        if len(basis) < len(sites) - 1:
            vectors = np.hstack([vectors, _contrasts_of_twins(vectors, sites)])
        eigenvalues = np.append(basis.eigenvalues.to_numpy()[falling], np.zeros(len(sites) - 1 - len(basis)))
        return cls(vectors, eigenvalues, method, int(permutations), choose_seed(seed))

    def map(self, statistic: Callable[[FloatArray], FloatArray], values: FloatArray, n_jobs: int | None) -> FloatArray:
        """Stack `statistic` over batches of centred replicates of `values`, shaped (replicates, columns, sites)."""
        if self.method == "triplet" and values.shape[1] > 1:
            raise InputError(
                f'method="triplet" cannot keep the correlations among columns, and there are {values.shape[1]:,}. '
                'Use "pair" or "singleton".'
            )
        size = batch_size(*values.shape)
        starts = range(0, self.count, size)
        jobs = [starts[first : first + _BATCHES_PER_JOB] for first in range(0, len(starts), _BATCHES_PER_JOB)]
        work = partial(self._run_batches, statistic, values.T @ self.vectors)
        workers = count_workers(n_jobs)
        return np.concatenate(run_jobs(work, jobs, n_jobs=workers, description="Randomising", total=len(jobs)))

    def _run_batches(
        self, statistic: Callable[[FloatArray], FloatArray], coordinates: FloatArray, starts: range
    ) -> FloatArray:
        batches = (self._replicates(coordinates, start, min(starts.step, self.count - start)) for start in starts)
        return np.concatenate([statistic(batch) for batch in batches])

    def _replicates(self, coordinates: FloatArray, start: int, count: int) -> FloatArray:
        n_sites, n_vectors = self.vectors.shape
        # Every replicate takes as many draws, so any worker can jump to its place in the stream.
        n_draws = n_vectors + n_vectors // 2
        chance = np.random.Generator(np.random.PCG64(self.seed).advance(start * n_draws)).random((count, 1, n_draws))
        signs, phases = np.where(chance[..., :n_vectors] < 0.5, -1.0, 1.0), chance[..., n_vectors:]
        drawn = signs * coordinates
        if self.method == "pair":
            _turn_pairs(drawn, coordinates, phases)
        elif self.method == "triplet":
            drawn = signs * np.sqrt(_trade_in_triplets(np.square(coordinates[0]), self.eigenvalues, phases))
        return (drawn.reshape(-1, n_vectors) @ self.vectors.T).reshape(count, -1, n_sites)


def _turn_pairs(drawn: FloatArray, coordinates: FloatArray, phases: FloatArray) -> None:
    """Write into `drawn` each successive pair of coordinates, turned by one angle for all columns."""
    stop = 2 * phases.shape[-1]
    first, second = coordinates[:, 0:stop:2], coordinates[:, 1:stop:2]
    cosine, sine = np.cos(2 * np.pi * phases), np.sin(2 * np.pi * phases)
    drawn[..., 0:stop:2] = cosine * first - sine * second
    drawn[..., 1:stop:2] = sine * first + cosine * second


def _trade_in_triplets(power: FloatArray, eigenvalues: FloatArray, phases: FloatArray) -> FloatArray:
    """New squared coordinates p that keep Σp and Σλp in each successive triplet.

    Both sums stay as they are when the middle vector takes t of the power, a share α of it from the first and the
    rest from the third. Those run out at t = A and t = B, A ≤ B. Coordinates with no preferred direction give t
    the density 1/√(t(A − t)(B − t)), which is that of A·sn²(u | A/B) for a uniform u, so no draw is rejected.
    """
    stop = len(power) // 3 * 3
    high, middle, low = eigenvalues[:stop].reshape(-1, 3).T
    tied = high - low <= TIE * np.abs(eigenvalues).max()
    share = np.divide(middle - low, high - low, out=np.full(len(tied), 0.5), where=~tied)
    share = share.clip(ROUNDING, 1 - ROUNDING)  # Either end would divide by zero.
    shares = np.array([share, 1 - share])
    first, second, third = power[:stop].reshape(-1, 3).T
    limits = np.array([first, third]) / shares + second
    nearer, farther = np.sort(limits, axis=0)
    parameter = np.minimum(nearer / np.where(farther > 0, farther, 1.0), 1 - TIE)  # At 1 the period is infinite.
    taken = nearer * special.ellipj(phases[..., : stop // 3] * special.ellipk(parameter), parameter)[0] ** 2
    traded = np.tile(power, (len(phases), 1, 1))
    traded[..., 0:stop:3], traded[..., 2:stop:3] = shares[0] * (limits[0] - taken), shares[1] * (limits[1] - taken)
    traded[..., 1:stop:3] = taken
    return traded.clip(min=0)


def _contrasts_of_twins(vectors: FloatArray, sites: pd.Index) -> FloatArray:
    """The directions that a whole AEM basis lacks: Helmert contrasts among sites with equal rows, as on one node.

    With the constant, such a basis projects values on the mean of each group of twins. No other may be incomplete.
    """
    n_sites, n_vectors = vectors.shape
    sizes = 1 / (row_squares(vectors) + 1 / n_sites)
    order = label_order(sites)
    twins = order[sizes[order] > 1.5]
    if n_vectors and np.allclose(sizes, sizes.round(), rtol=SINGLE):
        projection = (vectors[twins] @ vectors[twins].T + 1 / n_sites) * sizes[twins]
        if np.allclose(projection, together := projection > 0.5, atol=SINGLE):
            warn(
                f"The basis cannot tell some sites from each other, as when they share a node: {listed(sites[twins])}. "
                "The differences among them are randomised as the finest scale."
            )
            earlier = np.triu(together, 1)
            helmert = (earlier - np.diag(earlier.sum(axis=0)))[:, earlier.any(axis=0)]
            contrasts = np.zeros((n_sites, helmert.shape[1]))
            contrasts[twins] = helmert / np.linalg.norm(helmert, axis=0)
            return contrasts
    raise InputError(
        f"Moran spectral randomisation needs a complete basis, {n_sites - 1:,} vectors for {n_sites:,} sites, and this "
        f"one has {n_vectors:,}. Give it whole, without .positive(), k= or covariates=; or give basis.weights, whose "
        "MEM are complete."
    )


def read_basis(basis: Basis | SpatialWeights) -> Basis:
    """The Basis itself, or all the MEM of the weights."""
    if isinstance(basis, SpatialWeights):
        return mem(basis)
    if not isinstance(basis, Basis):
        raise InputError(
            f"Moran spectral randomisation needs a whole Basis or SpatialWeights, not a "
            f"{type(basis).__name__}. Give graph.aem(), graph.links(), fg.dbmem(coords) or the like."
        )
    return basis


def msr(
    values: Table, basis: Basis | SpatialWeights, *, method: str = "pair", permutations: int = 999, seed: Seed = None
) -> pd.DataFrame:
    """Draw replicates of the values that have their spatial structure and are otherwise unrelated to them.

    Every replicate keeps each column's mean and variance, and the correlations among the columns. It need not keep
    their range: replicates of counts are not counts.

    Parameters
    ----------
    values : DataFrame, Series or array
        Numbers, with a row for each site.
    basis : Basis or SpatialWeights
        A whole basis, or weights whose MEM are taken. Moran's I is kept on MEM alone. On AEM the replicates keep
        the spectrum, and their Moran's I only comes near.
    method : {"pair", "singleton", "triplet"}
        "singleton" keeps the R² of every vector, and Moran's I. "pair" keeps the R² of each successive two, which
        gives more varied replicates, and Moran's I nearly. "triplet", for one column, keeps the R² of each
        successive three, and Moran's I.
    permutations : int
        The number of replicates.
    seed : int, optional
        The one used is in the result's `.attrs["seed"]`.

    Returns
    -------
    DataFrame
        A row for each site. ``result[0]``, ``result[1]``, … are the replicates: columns if the values were one
        Series, and tables like the values if those were a table.

    References
    ----------
    Wagner and Dray (2015). Generating spatially constrained null models for irregularly spaced data using Moran
    spectral randomization methods. Methods in Ecology and Evolution 6: 1169-1178.

    Examples
    --------
    >>> import flowgraph as fg
    >>> mites = fg.datasets.mites()
    >>> basis = fg.dbmem(mites.sites)
    >>> replicates = fg.msr(mites.environment["WatrCont"], basis, method="singleton", permutations=3, seed=1)
    >>> fg.moran(replicates, basis.weights, seed=1)["I"].round(3).tolist()
    [0.481, 0.481, 0.481]
    """
    basis = read_basis(basis)
    table = as_table(values, "the values")
    if not is_labelled(values):
        table = align(values, basis.vectors.index, "the values", "the basis")
    if len(table) < 3 or not table.shape[1]:
        raise InputError(
            f"The values have {counted(len(table), 'site')} and {counted(table.shape[1], 'column')}; randomisation "
            "needs at least 3 sites and 1 column."
        )
    centred, means, _ = centre(numeric_values(table, "the values"), np.ones(len(table)))
    randomizer = Randomizer.prepare(basis, table.index, method, permutations, seed)
    require_memory(16 * centred.size * randomizer.count, f"{randomizer.count:,} replicates", "Ask for fewer at a time.")
    replicates = randomizer.map(partial(np.add, means[:, None]), centred, 1)
    columns = pd.RangeIndex(randomizer.count, name="replicate")
    if np.ndim(cast(ArrayLike, values)) == 2:
        columns = pd.MultiIndex.from_product([columns, table.columns.to_flat_index()])
    result = pd.DataFrame(replicates.reshape(-1, len(table)).T, table.index, columns, copy=False)
    result.attrs["seed"] = randomizer.seed
    return result
