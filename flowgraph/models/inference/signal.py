"""Phylogenetic signal: how much more alike relatives are than species taken at random."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize, special

from flowgraph.core.arguments import check_count
from flowgraph.core.errors import InputError, counted, warn
from flowgraph.core.permutations import Permutations, choose_seed, p_value
from flowgraph.core.tolerances import AGREEMENT, ROUNDING, SINGLE
from flowgraph.core.types import FloatArray, IntArray, Seed, Table
from flowgraph.core.workers import run_jobs
from flowgraph.models.mixed.effects import Effect, SparseEffect
from flowgraph.models.mixed.observations import read_observations
from flowgraph.models.mixed.problem import FEW
from flowgraph.models.mixed.solvers import DenseSolver, Solver, SparseSolver
from flowgraph.models.mixed.terms import brownian_effect
from flowgraph.network.site_network import Networked, network_of
from flowgraph.tables.least_squares import column_squares

_FEWEST_SPECIES = 4
_BATCH = 2**20


def phylogenetic_signal(
    traits: Table,
    tree: Networked,
    *,
    sites: Table | None = None,
    permutations: int = 999,
    seed: Seed = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Measure and test how closely each trait follows a phylogeny.

    Both measures are 1 for a trait that evolved by Brownian motion. Without signal, lambda is 0 and K is small.

    Parameters
    ----------
    traits : Series, DataFrame or array
        Numbers by species. Each column is taken at the species where it has a value.
    tree : FlowGraph
        From `FlowGraph.from_tree`. Its tips need not be equally far from the root. Without lengths each branch is 1.
    sites : Series or array, optional
        The species of each row of `traits`, when some have several records. Their means are used, whose sampling
        error weakens the signal; `mixed_model` with `sites` tells that error from descent.
    permutations : int
        How often the values are shuffled among the species to test K. 0 leaves that test out.
    seed : int, optional
        For the shuffling. The one used is in the result's ``attrs["seed"]``.
    n_jobs : int, optional
        How many traits to take at once, through joblib; -1 for one on every core.

    Returns
    -------
    DataFrame
        A row for each trait: the number of species `n`; Blomberg's `K` and its `p_K`; Pagel's `lambda`, from 0 to 1,
        with its `log_likelihood` and `p_lambda`, from the likelihood ratio against a lambda of 0.

    References
    ----------
    Blomberg, Garland and Ives (2003). Testing for phylogenetic signal in comparative data: behavioral traits are more
    labile. Evolution 57: 717–745.

    Pagel (1999). Inferring the historical patterns of biological evolution. Nature 401: 877–884.

    Examples
    --------
    >>> import numpy as np
    >>> import flowgraph as fg
    >>> carnivores = fg.datasets.carnivores()
    >>> tree = fg.FlowGraph.from_tree(carnivores.tree)
    >>> fg.phylogenetic_signal(np.log(carnivores.traits), tree)[["K", "lambda"]].round(3)
               K  lambda
    trait
    size   0.498   0.944
    range  0.122   0.097
    """
    if not isinstance(tree, Networked):
        raise InputError(f"The tree must be a FlowGraph, not {type(tree).__name__}. Use FlowGraph.from_tree(...).")
    check_count("permutations", permutations, 0)
    network, used = network_of(tree), choose_seed(seed)
    observations = read_observations(traits, sites, network.sites.index, {"the tree": network.sites.index})
    descent = brownian_effect(network, "sqrt_length" if "length" in network.edges else np.ones(len(network.tails)))
    means = observations.values.groupby(observations.rows, sort=False).mean()
    jobs = [_trait(descent, values.dropna(), repr(name)) for name, values in means.items()]
    work = partial(_measure, permutations, used)
    rows = run_jobs(work, jobs, n_jobs=n_jobs, description="Measuring signal", total=len(jobs))
    table = pd.DataFrame(rows, means.columns.to_flat_index().rename("trait"))
    for name in table.index[table["K"].isna()]:
        warn(
            f"K is not defined for {name!r}, since two of its species, or one and the root, are no distance apart. "
            "Keep one of each such pair, or give their branches a length."
        )
    table.attrs["seed"] = used
    return table


@dataclass(frozen=True, eq=False)
class _Trait:
    """Centred `values`, and the Brownian covariance C of their species, whose diagonal is `depths`."""

    values: FloatArray
    descent: Effect
    depths: FloatArray


def _trait(descent: Effect, values: pd.Series, name: str) -> _Trait:
    if len(values) < _FEWEST_SPECIES or np.ptp(values.to_numpy()) == 0:
        raise InputError(
            f"The trait {name} has {counted(values.nunique(), 'distinct value')} at "
            f"{counted(len(values), 'species', 'species')}, too few to show a signal. Leave it out."
        )
    descent = descent.at(values.index.to_numpy(), len(values))
    depths = descent.diagonal(np.inf)
    if not depths.any():
        raise InputError(f"All the branches above the species of {name} have a length of 0. Give them lengths.")
    return _Trait(values.to_numpy() - values.mean(), descent, depths)


def _measure(permutations: int, seed: int, trait: _Trait) -> dict[str, float]:
    n, descent = len(trait.values), trait.descent
    solver: Solver = (
        SparseSolver([descent], n) if n > FEW and isinstance(descent, SparseEffect) else DenseSolver([descent], n)
    )
    deviance = partial(_deviance, solver, trait)
    # The likelihood can have a second peak, often at an end, so a grid picks the stretch to search.
    grid = np.linspace(0, 1, 11 if n <= FEW else 3)
    on_grid = [deviance(share) for share in grid]
    best = int(np.argmin(on_grid))
    stretch = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = optimize.minimize_scalar(deviance, bounds=stretch, method="bounded", options={"xatol": SINGLE / 10})
    least, share = min((on_grid[best], grid[best]), (found.fun, found.x))

    _factor(solver, trait, 1.0)
    k, p = np.nan, np.nan
    if (solver.inverse_diagonal() * trait.depths.mean()).max() < 1 / AGREEMENT:
        statistic = partial(_blomberg, solver, trait, solver.solve(np.ones((n, 1)))[1][:, 0])
        k = statistic(np.arange(n)[None])[0]
        if permutations:
            plan = Permutations.plan(permutations, order=np.arange(n), seed=seed)
            p = float(p_value(k, plan.map(statistic, batch_size=_BATCH // n, n_jobs=1, description="Testing K")))
    p_lambda = special.chdtrc(1, on_grid[0] - least)
    return {"n": n, "K": k, "p_K": p, "lambda": share, "log_likelihood": -least / 2, "p_lambda": p_lambda}


def _factor(solver: Solver, trait: _Trait, share: float) -> float:
    """log|V| for V = λC + (1 − λ)·diag(C), which scales what species share and leaves their variances."""
    solver.prior(np.array([max(share, ROUNDING)]), np.array([np.inf]))
    return solver.factor(np.maximum((1 - share) * trait.depths, ROUNDING * trait.depths.mean()))


def _deviance(solver: Solver, trait: _Trait, share: float) -> float:
    """−2 log likelihood at the best mean and rate."""
    n, log_determinant = len(trait.values), _factor(solver, trait, share)
    ones, values = solver.solve(np.column_stack([np.ones(n), trait.values]))[1].T
    residuals = values - ones * (ones @ values / (ones @ ones))
    return log_determinant + n * (np.log(2 * np.pi * (residuals @ residuals) / n) + 1)


def _blomberg(solver: Solver, trait: _Trait, ones: FloatArray, orders: IntArray) -> FloatArray:
    """K for each order of the values: the ratio of plain to whitened squares, over what Brownian motion expects."""
    n, values = len(trait.values), trait.values[orders].T
    whitened, information = solver.solve(values)[1], ones @ ones
    roots = ones @ whitened / information
    ratios = column_squares(values - roots) / (column_squares(whitened) - roots**2 * information)
    return ratios * (n - 1) / (trait.depths.sum() - n / information)
