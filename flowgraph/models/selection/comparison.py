"""Choose among spatial weights, edge weights, bases and selection methods, paying for the choice."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import ceil
from operator import call
from types import MappingProxyType
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np
import pandas as pd

from flowgraph.core.errors import InputError, counted
from flowgraph.core.result import Result, Summary
from flowgraph.core.types import PermutationsLike, Predictors, Seed, Table
from flowgraph.core.workers import run_jobs
from flowgraph.eigen.mem import mem
from flowgraph.models.regression.design import read_regressions
from flowgraph.models.selection.candidate_sets import Candidates, Settings, check_method, searched_part
from flowgraph.models.selection.cross_validation import cross_validate
from flowgraph.models.selection.selection import Choice, Selection
from flowgraph.models.selection.strategies import search_sides
from flowgraph.spatial.weights import SpatialWeights
from flowgraph.tables.least_squares import first_best

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Name = TypeVar("Name", bound=Hashable)

# By default the smallest corrected p-value is at most 1/_RESOLUTION, a fifth of the usual alpha.
_RESOLUTION = 100


class Comparison(Result):
    """A selection in each of several sets of candidates, as `compare` gives it.

    Examples
    --------
    >>> import flowgraph as fg
    >>> mites = fg.datasets.mites()
    >>> sets = {"habitat": mites.environment, "trend": mites.sites[["x", "y"]]}
    >>> comparison = fg.compare(fg.hellinger(mites.species), sets, seed=1)
    >>> comparison.selections[comparison.best].selected[0]
    'WatrCont'
    """

    _choices: list[Choice]
    _selections: dict[Hashable, Selection]

    def __init__(self, choices: dict[Hashable, Choice]) -> None:
        selections = {name: Selection(choice) for name, choice in choices.items()}
        self._keep(_choices=list(choices.values()), _selections=selections)

    @property
    def selections(self) -> Mapping[Hashable, Selection]:
        """The Selection of each row of `table`."""
        return MappingProxyType(self._selections)

    @property
    def seed(self) -> int | None:
        """The seed that was used, the same for every row."""
        return next(iter(self._selections.values())).seed

    @property
    def table(self) -> pd.DataFrame:
        """A row for each set of candidates: `n_candidates`, `n_selected` and the `adj_r2` of what was selected.

        `p`, corrected over all the rows, is there for the methods that have one, and `aicc` for "aicc". Rows are named
        (set, method) when several methods are compared.
        """
        selections = self._selections.values()
        columns: dict[str, list[float]] = {
            "n_candidates": [selection.n_candidates for selection in selections],
            "n_selected": [len(selection.selected) for selection in selections],
            "adj_r2": [selection.adj_r2 for selection in selections],
        }
        if not self._methods & {"classic", "aicc"}:
            columns["p"] = [1.0 if selection.p is None else selection.p for selection in selections]
        if "aicc" in self._methods:
            columns["aicc"] = [choice.aicc for choice in self._choices]
        return pd.DataFrame(columns, pd.Index(list(self._selections)))

    @property
    def best(self) -> Hashable | None:
        """The name of the row with the highest adjusted R², or by "aicc" the lowest AICc; None if none selected any."""
        table = self.table
        merit = -table["aicc"] if self._methods == {"aicc"} else table["adj_r2"]
        eligible = np.where(table["n_selected"] > 0, merit, -np.inf)
        return list(self._selections)[first_best(eligible, 1.0)] if table["n_selected"].any() else None

    def cross_validated_r2(self, folds: int = 10, seed: Seed = None) -> float:
        """The R² at sites left out, with every selection and the choice of the `best` repeated without them.

        The winner's own `Selection.cross_validated_r2` does not pay for its having been chosen.

        Parameters
        ----------
        folds, seed : int
            As in `Selection.cross_validated_r2`.

        Returns
        -------
        float
            At most 1, and about 0 or less for noise.
        """
        searches = [(choice.method, choice.candidates) for choice in self._choices]
        return cross_validate(searches, self._choices[0].settings, folds, (self.seed or 0) if seed is None else seed)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the adjusted R² of each row of `table`, highest first.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib Axes
        """
        from flowgraph.plot.selection import draw_comparison

        table, alpha = self.table, self._choices[0].settings.alpha
        return draw_comparison(table["adj_r2"], table.get("p"), best=self.best, alpha=alpha, ax=ax)

    @property
    def _methods(self) -> set[str]:
        return {selection.method for selection in self._selections.values()}

    def _summary(self) -> Summary:
        title = f"Comparison of {counted(len(self._selections), 'selection')} ({', '.join(sorted(self._methods))})"
        table = self.table
        table = table.sort_values("aicc") if self._methods == {"aicc"} else table.sort_values("adj_r2", ascending=False)
        best = self.best
        facts: dict[str, object] = {"best": "none: nothing was selected" if best is None else best}
        return title, facts if self.seed is None else {**facts, "seed": self.seed}, table


def compare(
    response: Table,
    candidates: Mapping[Name, Predictors | SpatialWeights],
    *,
    method: str | Sequence[str] = "forward",
    autocorrelation: str = "positive",
    condition: Predictors | None = None,
    ordination: str = "rda",
    alpha: float = 0.05,
    permutations: PermutationsLike | None = None,
    blocks: Table | None = None,
    seed: Seed = None,
    n_jobs: int | None = None,
) -> Comparison:
    """Select in each of several sets of candidates, with Šidák's correction for their number (Bauman et al. 2018).

    Parameters
    ----------
    response : DataFrame, Series or array
        Numbers, with a row for each site.
    candidates : dict
        A name for each Basis, table or SpatialWeights; weights stand for their MEM.
    method : str or list of str
        As in `select`. A list tries each method on each set. With "aicc" and ``autocorrelation="all"`` this is the
        procedure of Dray et al. (2006).
    permutations : int, array or "parametric", optional
        By default 999, and more when there are over ten tests, since the correction needs small p-values.
    autocorrelation, condition, ordination, alpha, blocks, seed
        As in `select`.
    n_jobs : int, optional
        The number of workers, which share the sets. It changes no result.

    Returns
    -------
    Comparison
        With a `table`, the name of the `best` row, and the `selections`.

    References
    ----------
    Bauman, Drouet, Fortin and Dray (2018). Optimizing the choice of a spatial weighting matrix in eigenvector-based
    methods. Ecology 99: 2159-2166.

    Dray, Legendre and Peres-Neto (2006). Spatial modelling: a comprehensive framework for principal coordinate analysis
    of neighbour matrices (PCNM). Ecological Modelling 196: 483-493.

    Examples
    --------
    >>> import flowgraph as fg
    >>> doubs = fg.datasets.doubs()
    >>> river = fg.FlowGraph.from_streams(doubs.streams, doubs.sites)
    >>> bases = {name: river.aem(name) for name in ["sqrt_length", "length"]}
    >>> fg.compare(doubs.fish, bases, seed=1).table["n_candidates"].to_dict()
    {'sqrt_length': 43, 'length': 41}
    """
    if not isinstance(candidates, Mapping) or not candidates:
        raise InputError('compare needs a dict that names each set of candidates, such as {"aem": aem, "mem": mem}.')
    several = isinstance(method, list | tuple) and len(method) > 0
    methods = list(dict.fromkeys(method)) if several else [cast(str, method)]
    for each in methods:
        check_method(each)
    sets = {name: mem(data) if isinstance(data, SpatialWeights) else data for name, data in candidates.items()}
    searched = [searched_part(data, autocorrelation, f"the candidates {name!r}") for name, data in sets.items()]
    models = read_regressions(response, searched, condition, ordination)
    pools = {name: Candidates.of(model, sets[name], autocorrelation) for name, model in zip(sets, models, strict=True)}
    rows = {(name, each) if several else name: (each, pool) for name, pool in pools.items() for each in methods}
    if permutations is None:
        n_tests = len(rows) * (2 if autocorrelation == "both" else 1)
        permutations = 1000 * ceil(n_tests * _RESOLUTION / 1000) - 1
    settings = Settings.prepare(models[0].response, alpha, permutations, blocks, seed, n_jobs)
    if len(rows) > 1:  # The workers share the rows, so each row's tests stay in one.
        settings = replace(settings, tester=replace(settings.tester, n_jobs=1), n_selections=len(rows))
    jobs = [partial(search_sides, each, pool.tasks(each, settings)) for each, pool in rows.values()]
    outcomes = run_jobs(call, jobs, n_jobs=n_jobs, description="Comparing", total=len(jobs))
    return Comparison({name: Choice(*rows[name], settings, found) for name, found in zip(rows, outcomes, strict=True)})
