"""Prediction along a network: every eigenvector is kept, and shrunk."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.memory import require_memory
from flowgraph.core.permutations import choose_seed
from flowgraph.core.progress import progress_bar
from flowgraph.core.result import Result, Summary
from flowgraph.core.types import FloatArray, IntArray
from flowgraph.models.mixed.blup import Blup
from flowgraph.models.mixed.covariances import NOISE, Processes
from flowgraph.models.mixed.observations import FixedEffects, read_covariates, read_observations
from flowgraph.tables.align import check_one_order, table_of

# Sites are predicted in blocks of this many covariances, which bounds the memory.
_BLOCK = 20_000_000


@dataclass(frozen=True, eq=False)
class _Fit:
    """One response's model. `among` are its sites' positions among those of all the responses."""

    name: str
    among: IntArray
    fixed: FixedEffects
    blup: Blup


@dataclass(frozen=True, eq=False, repr=False)
class MixedModel(Result):
    """A response as covariates, a random effect for each process, and noise. `mixed_model` makes one.

    With several responses, each table has the response as its first index level: ``model.predict().loc["trout"]``.

    Examples
    --------
    >>> import flowgraph as fg
    >>> doubs = fg.datasets.doubs()
    >>> river = fg.FlowGraph.from_streams(doubs.streams, doubs.sites)
    >>> richness = (doubs.fish > 0).sum(axis=1)
    >>> model = fg.mixed_model(richness, {"downstream": river, "upstream": river.reverse()})
    >>> model.variances.index.tolist()
    ['downstream', 'upstream', 'noise']
    """

    _processes: Processes
    _observed: pd.DataFrame
    _rows: IntArray
    _fits: Mapping[Hashable, _Fit]

    @property
    def variances(self) -> pd.Series | pd.DataFrame:
        """The variance of each process, averaged over the observed sites, and of the `noise`; a row per response."""
        table = self._variance_table()
        return table if len(table) > 1 else table.iloc[0].rename("variance")

    @property
    def coefficients(self) -> pd.DataFrame:
        """For the intercept and each covariate: `estimate`, `se`, and the 95% interval from `lower` to `upper`."""
        return self._stacked([fit.fixed.estimates(fit.blup) for fit in self._fits.values()])

    def predict(self) -> pd.DataFrame:
        """Predict a new observation at every site of the graph, the observed ones included.

        Returns
        -------
        DataFrame
            `mean`, its standard error `se`, which includes the noise, and the 95% interval from `lower` to `upper`.
            A site whose covariates are missing is left out, with a warning. Another names the sites whose `mean`
            lies outside the range of the observations by more than that range.
        """
        sites = self._processes.sites
        require_memory(100 * len(sites) * len(self._fits), "The predictions", "Predict fewer responses at a time.")
        results = [(fit, fit.fixed.known(), np.full((len(sites), 4), np.nan)) for fit in self._fits.values()]
        at_once = max(_BLOCK // len(self._rows), len(self._rows))
        with progress_bar(len(sites), "Predicting", "site") as bar:
            for rows in np.split(np.arange(len(sites)), range(at_once, len(sites), at_once)):
                blocks = self._processes.blocks(rows, self._rows)
                for fit, known, predicted in results:
                    if known[rows].any():
                        predicted[rows[known[rows]]] = _predict_block(fit, rows, np.flatnonzero(known[rows]), blocks)
                bar.update(len(rows))
        for observed, (fit, _, predicted) in zip(self._fits, results, strict=True):
            _warn_of_extrapolation(predicted[:, 0], sites, self._observed[observed], fit.name)
        why = (
            "a covariate is missing there, or has a level or a combination that no observed site has. "
            "Give the covariates at every site of the graph"
        )
        return self._stacked([_prediction_table(predicted, sites, fit, why) for fit, _, predicted in results])

    def cross_validate(self, folds: int | None = None, *, seed: int | None = None) -> pd.DataFrame:
        """Predict each observed site without its own value. The columns mean what those of `predict` do.

        Parameters
        ----------
        folds : int, optional
            Split the sites at random into this many groups, and fit the whole model anew without each. By default
            one site is left out at a time, in closed form: the coefficients are estimated anew, the variances are not.
        seed : int, optional
            For the split. The one used is in the result's ``attrs["seed"]``.
        """
        used = None if folds is None else choose_seed(seed)
        why = "a coefficient cannot be estimated without them, as when a factor's level is found nowhere else"
        tables = []
        for fit in self._fits.values():
            predicted = fit.blup.leave_one_out() if folds is None else _k_fold(fit, folds, used)
            rows = self._rows[fit.among]
            order = np.argsort(rows)
            tables.append(_prediction_table(predicted[order], self._processes.sites[rows[order]], fit, why))
        table = self._stacked(tables)
        table.attrs["seed"] = used
        return table

    def plot(self, kind: str = "map", *, response: Hashable | None = None, ax: Any = None) -> Any:
        """Draw one response, by default the first, and return the matplotlib Axes.

        `kind` is "map", for the predictions along the lines with the observations on top; "se", for their standard
        errors; or "validation", for each observation against its leave-one-out prediction.
        """
        from flowgraph.plot.curves import draw_validation
        from flowgraph.plot.maps import draw_along_lines

        check_choice("kind", kind, ("map", "se", "validation"))
        response = next(iter(self._fits)) if response is None else response
        check_choice("response", response, list(self._fits))
        alone, observed = replace(self, _fits={response: self._fits[response]}), self._observed[response].dropna()
        name = response if isinstance(response, str) else "Response"
        if kind == "validation":
            left_out = alone.cross_validate()
            return draw_validation(observed[left_out.index].rename(name), left_out, ax=ax)
        scene, predicted = self._processes.scene, alone.predict()
        if kind == "se":
            return draw_along_lines(scene, predicted["se"].rename(f"Standard error of {name}"), ax=ax)
        return draw_along_lines(scene, predicted["mean"].rename(name), observed=observed, ax=ax)

    def _stacked(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        if len(tables) == 1:
            return tables[0]
        responses = self._observed.columns
        return pd.concat(tables, keys=responses, names=["response"] if responses.nlevels == 1 else None)

    def _variance_table(self) -> pd.DataFrame:
        parts = pd.Index([*self._processes.names, NOISE], name="process", tupleize_cols=False)
        responses = self._observed.columns.to_flat_index().rename("response")
        return pd.DataFrame([fit.blup.variances for fit in self._fits.values()], responses, parts)

    def _summary(self) -> Summary:
        fit, *others = self._fits.values()
        title = (
            f"Mixed model of {counted(len(self._fits), 'response') if others else fit.name}, "
            f"observed at {len(self._rows):,} of {counted(len(self._processes.sites), 'site')}"
        )
        if others:
            return f"{title}. Variances:", {}, self._variance_table()
        variances = ", ".join(f"{name} {value:.4g}" for name, value in self.variances.items())
        return title, {"Variances": variances}, self.coefficients


def mixed_model(
    response: Any, processes: Mapping[str, Any], *, covariates: Any = None, edge_weights: Any = "sqrt_length"
) -> MixedModel:
    """Fit y = Xβ + a random effect for each process + noise, to predict the sites that were not sampled.

    Each process's covariance is scaled to a mean variance of 1 over the observed sites, and the variances are
    estimated by restricted maximum likelihood.

    Parameters
    ----------
    response : Series, DataFrame or array
        Values by site. Sites of the graph that are absent or missing here are only predicted. Each column is fitted
        by itself, on the sites where it has a value.
    processes : dict
        A `FlowGraph` or a `Basis` under each name. A graph gives its `covariance`; a basis gives Σ λvv′ over its
        vectors with a positive eigenvalue, or Σ |λ|vv′ if it has none.
    covariates : table, optional
        Fixed effects, at the observed sites and wherever a prediction is wanted. Text columns are factors.
    edge_weights : str, Series, function or None
        As in `FlowGraph.aem`. With "sqrt_length", adding sites to a stream network leaves the model unchanged.

    Examples
    --------
    >>> import flowgraph as fg
    >>> doubs = fg.datasets.doubs()
    >>> river = fg.FlowGraph.from_streams(doubs.streams, doubs.sites)
    >>> richness = (doubs.fish > 0).sum(axis=1)
    >>> model = fg.mixed_model(richness.iloc[::2], {"downstream": river, "upstream": river.reverse()})
    >>> model.predict().shape, model.cross_validate().shape
    ((92, 4), (46, 4))
    """
    sources = Processes(processes, edge_weights)
    check_one_order(sources.sites, response, table_of(covariates))
    observed, rows = read_observations(response, sources)
    sources.warn_of_unshared_sites()
    table = read_covariates(covariates, sources.sites)
    require_memory(
        8 * len(rows) ** 2 * (6 + len(sources.names) * (5 + observed.shape[1]) + observed.shape[1]),
        f"A mixed model of {counted(len(rows), 'observed site')}",
        "Fit each basin or each response by itself, or thin the sites.",
    )
    covariances = [shared for shared, _ in sources.blocks(rows, rows)]
    fits = {}
    with progress_bar(observed.shape[1], "Fitting", "response") as bar:
        for column, values in observed.items():
            name = repr(column) if isinstance(column, str) or observed.shape[1] > 1 else "the response"
            fits[column] = _fit(values, name, rows, table, covariances)
            _warn_of_unknown_variances(fits[column], sources.names)
            bar.update()
    return MixedModel(sources, observed, rows, fits)


def _fit(values: pd.Series, name: str, rows: IntArray, covariates: pd.DataFrame, covariances: list[FloatArray]) -> _Fit:
    among = np.flatnonzero(values.notna())
    if values.nunique() < 2 or len(among) < 3:
        raise InputError(
            f"There is nothing to model in {name}, which has {counted(values.nunique(), 'distinct value')} at "
            f"{counted(len(among), 'site')}. Leave it out."
        )
    if len(among) < len(values):
        covariances = [covariance[np.ix_(among, among)] for covariance in covariances]
    fixed = FixedEffects(covariates, values.iloc[among], rows[among])
    blup = Blup(values.to_numpy()[among], fixed.at(rows[among]), covariances, name)
    fixed.warn_of_aliases(blup, name)
    return _Fit(name, among, fixed, blup)


def _warn_of_unknown_variances(fit: _Fit, names: list[str]) -> None:
    if unseen := [repr(name) for name, visible in zip(names, fit.blup.visible, strict=True) if not visible]:
        warn(
            f"The variance of {listed(unseen)} is set to 0 for {fit.name}: it is the same at all the observed sites, "
            "or the covariates already hold it. Check that the sites lie on different edges with weights above 0."
        )
    if fit.blup.confounded:
        warn(
            f"At the sites of {fit.name}, {listed([*names, NOISE])} cannot all be told apart, so the split of their "
            "variances is arbitrary. Leave out a process that repeats another, or whose sites share nothing."
        )


def _warn_of_extrapolation(means: FloatArray, sites: pd.Index, observed: pd.Series, name: str) -> None:
    low, high = observed.min(), observed.max()
    if (far := (means < 2 * low - high) | (means > 2 * high - low)).any():
        extreme = means[np.nanargmax(np.abs(means - (low + high) / 2))]
        warn(
            f"Observations of {name} run from {low:.4g} to {high:.4g}, yet predictions reach {extreme:.4g}. They lie "
            f"far outside that range at {counted(far.sum(), 'site')}: {listed(sites[far])}. The model extends the "
            "line of a covariate past its sampled values, and adds up the effects of tributaries, so distrust it there."
        )


def _predict_block(fit: _Fit, rows: IntArray, wanted: IntArray, blocks: list[tuple[FloatArray, FloatArray]]) -> Any:
    design = fit.fixed.at(rows[wanted])
    whole = blocks[0][0].shape == (len(wanted), len(fit.among))
    shared = [block if whole else block[np.ix_(wanted, fit.among)] for block, _ in blocks]
    predicted = fit.blup.predict(design, shared, [own[wanted] for _, own in blocks])
    return np.where(fit.blup.can_predict(design)[:, None], predicted, np.nan)


def _k_fold(fit: _Fit, folds: int, seed: int | None) -> FloatArray:
    n = len(fit.among)
    if not isinstance(folds, Integral) or not 2 <= folds <= n:
        raise InputError(f"folds must be a whole number from 2 to {n:,}, the sites of {fit.name}, not {folds!r}.")
    fold_of = np.random.default_rng(seed).permutation(n) % folds
    predicted = np.empty((n, 4))
    with progress_bar(folds, "Cross-validating", "fold") as bar:
        for fold in range(folds):
            predicted[fold_of == fold] = fit.blup.hold_out(fold_of == fold, f"{fit.name} without fold {fold + 1}")
            bar.update()
    return predicted


def _prediction_table(predicted: FloatArray, sites: pd.Index, fit: _Fit, why: str) -> pd.DataFrame:
    table = pd.DataFrame(predicted, sites, ["mean", "se", "lower", "upper"])
    if (blank := np.isnan(predicted[:, 0])).any():
        warn(f"No prediction of {fit.name} at {counted(blank.sum(), 'site')} ({listed(sites[blank])}): {why}.")
    return table[~blank]
