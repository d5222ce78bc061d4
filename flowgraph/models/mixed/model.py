"""Prediction along a network: covariates, a random effect for each process, and noise."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from flowgraph.core.arguments import check_choice, check_count
from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.memory import require_memory
from flowgraph.core.permutations import choose_seed
from flowgraph.core.result import Result, Summary
from flowgraph.core.types import FloatArray, IntArray, Labels, Predictors, Seed, Table
from flowgraph.core.workers import count_workers, run_jobs
from flowgraph.models.mixed.diagnosis import divergence, notes, warn_of_extrapolation, warn_of_fit, warn_of_mean
from flowgraph.models.mixed.families import FAMILIES, check_offset, check_values
from flowgraph.models.mixed.fit import fit_problem
from flowgraph.models.mixed.fixed import FixedEffects, read_covariates, replace_covariates
from flowgraph.models.mixed.observations import Observations, read_observations
from flowgraph.models.mixed.prediction import COLUMNS, Predictor, weights_of_sites
from flowgraph.models.mixed.problem import Problem, Settings
from flowgraph.models.mixed.terms import NOISE, Member, Processes, Sources
from flowgraph.network.edge_weights import EdgeWeights
from flowgraph.processes.process import check_variance
from flowgraph.tables.align import check_one_order, table_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class MixedModel(Result):
    """A response as covariates, a random effect for each process, and noise. `mixed_model` makes one.

    With several responses, each table has the response as its first index level: ``model.predict().loc["trout"]``.
    Each number becomes a Series by response.

    Examples
    --------
    >>> import flowgraph as fg
    >>> doubs = fg.datasets.doubs()
    >>> river = fg.FlowGraph.from_streams(doubs.streams, doubs.sites)
    >>> fg.mixed_model((doubs.fish > 0).sum(axis=1), river).variances.index.tolist()
    ['tail_up', 'tail_down', 'euclidean', 'noise']
    """

    _sources: Sources
    _observations: Observations
    _covariates: pd.DataFrame
    _settings: Settings
    _predictors: Mapping[Hashable, Predictor]

    @property
    def family(self) -> str:
        """The distribution of the response. For all but "gaussian", parameters are on the log or logit scale."""
        return self._settings.family

    @property
    def variances(self) -> pd.Series | pd.DataFrame:
        """The variance of each process and of the `noise`; a row per response.

        That of a graph or a basis is its mean over the observed sites.
        """
        names = [*(term.name for term in self._settings.terms), NOISE]
        return self._by_process([each.fit.variances for each in self._predictors.values()], names, "variance")

    @property
    def ranges(self) -> pd.Series | pd.DataFrame:
        """The range of each `Process`, in the units of the edges' lengths; a row per response."""
        decays = [term.decays for term in self._settings.terms]
        names = [term.name for term in self._settings.terms if term.decays]
        ranges = [each.fit.parameters.ranges[decays] for each in self._predictors.values()]
        return self._by_process(ranges, names, "range")

    @property
    def dispersion(self) -> float | pd.Series | None:
        """The negative binomial's k in variance = mean + mean² / k. None for the other families."""
        if self.family != "negative_binomial":
            return None
        return self._by_response([1 / each.fit.parameters.excess for each in self._predictors.values()], "dispersion")

    @property
    def coefficients(self) -> pd.DataFrame:
        """For the intercept and each covariate: `estimate`, `se`, and the 95% interval from `lower` to `upper`."""
        return self._stacked([each.coefficients() for each in self._predictors.values()])

    @property
    def log_likelihood(self) -> float | pd.Series:
        """The log likelihood: under REML the restricted one, with SSN2's constants."""
        return self._by_response([-each.deviance / 2 for each in self._predictors.values()], "log_likelihood")

    @property
    def aic(self) -> float | pd.Series:
        """Akaike's criterion: lower is better. Under REML it compares only models with the same covariates."""
        return self._by_response([each.aic for each in self._predictors.values()], "aic")

    @property
    def converged(self) -> bool:
        """Whether every fit settled on finite estimates. If not, there was a warning, and `notes` says why."""
        return not any(divergence(each.fit) for each in self._predictors.values())

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on the estimates that lie on a bound, and on what was approximated."""
        several = len(self._predictors) > 1
        return tuple(
            f"{response}: {note}" if several else note
            for response, each in self._predictors.items()
            for note in notes(each.fit)
        )

    def predict(self, *, covariates: Predictors | None = None) -> pd.DataFrame:
        """Predict every site of the graph, the observed ones included.

        For the Gaussian family that is a new observation, noise included. For the others it is what a new observation
        is expected to be: a probability, or a count at an offset of 0. A new count scatters more than that.

        Parameters
        ----------
        covariates : table or dict, optional
            Values by site in place of those that the model was given, or one for all sites: ``{"year": 2020}``.
            A covariate that differs among the visits to a site has to be given here.

        Returns
        -------
        DataFrame
            `mean`, its standard error `se`, and the 95% interval from `lower` to `upper`. For counts and presences,
            `mean` and the interval are carried back from the log or logit scale, so `mean` is a median.
            A site whose covariates are missing is left out, with a warning. Another names the sites whose `mean`
            lies outside the range of the observations by more than that range.
        """
        sites, table = self._sources.sites, self._site_covariates(covariates)
        require_memory(
            100 * len(sites) * len(self._predictors), "The predictions", "Predict fewer responses at a time."
        )
        why = (
            "a covariate is missing there, or has a level or a combination that no observed site has. "
            "Give the covariates at every site of the graph"
        )
        adds_up, tables = any(term.relative for term in self._settings.terms), []
        for each in self._predictors.values():
            predicted, name = each.predict(table), each.fit.problem.name
            if self.family != "binomial":
                warn_of_extrapolation(predicted[:, 0], sites, each.standard_values(), name, adds_up)
            tables.append(_prediction_table(predicted, sites, name, why))
        return self._stacked(tables)

    def predict_mean(
        self, sites: Labels | None = None, weights: Table | None = None, *, covariates: Predictors | None = None
    ) -> pd.Series | pd.DataFrame:
        """Predict an average over sites, such as the mean temperature of a basin.

        Its error allows for the likeness among the sites' errors, which no average of `predict` can.

        Parameters
        ----------
        sites : labels, optional
            By default those of `weights`, or else all the sites.
        weights : Series or array, optional
            What each site counts for, such as the length of its reach. They are divided by their sum.
        covariates : table or dict, optional
            As in `predict`.

        Returns
        -------
        Series
            `mean`, `se`, `lower` and `upper`; a DataFrame with a row for each response if there are several.
            For counts and presences it averages each site's mean, which for a count lies above `predict`'s median.
        """
        table = self._site_covariates(covariates)
        rows, shares = weights_of_sites(self._sources.sites, sites, weights)
        means = [each.predict_mean(table, rows, shares) for each in self._predictors.values()]
        for each, mean in zip(self._predictors.values(), means, strict=True):
            if self.family != "binomial":
                warn_of_mean(mean[0], each.standard_values(), each.fit.problem.name)
        result = pd.DataFrame(means, self._responses, COLUMNS)
        return result if len(result) > 1 else result.iloc[0].rename(None)

    def cross_validate(self, folds: int | None = None, *, seed: Seed = None) -> pd.DataFrame:
        """Predict each observation without any value from its own site.

        Parameters
        ----------
        folds : int, optional
            Split the sites at random into this many groups, and fit the whole model anew without each. By default
            one site is left out at a time: the coefficients are estimated anew, the variances and ranges are not.
            Where that has no closed form, more than 300 sites are left out in 50 groups.
        seed : int, optional
            For the split. The one used is in the result's ``attrs["seed"]``.

        Returns
        -------
        DataFrame
            The columns of `predict`, for each observation with its own offset and trials, so that the observation less
            `mean` is the error. ``attrs["method"]`` says how sites were left out.
        """
        used = None if folds is None else choose_seed(seed)
        why = "a coefficient cannot be estimated without them, as when a factor's level is found nowhere else"
        observations, tables = self._observations, []
        for each in self._predictors.values():
            sites = np.cumsum(np.diff(observations.rows[each.among], prepend=-1) != 0) - 1
            count, name = int(sites[-1]) + 1, each.fit.problem.name
            if folds is None:
                predicted, method = each.leave_sites_out(sites)
            else:
                check_count("folds", folds, 2, count, advice=f"That is the number of sites of {name}.")
                predicted = each.refit_without((np.random.default_rng(used).permutation(count) % folds)[sites])
                method = f"fitting anew without each of {folds} random groups of sites"
            order = np.argsort((observations.rows if observations.visits is None else observations.given)[each.among])
            tables.append(_prediction_table(predicted[order], observations.values.index[each.among[order]], name, why))
        table = self._stacked(tables)
        table.attrs.update(seed=used, method=method)
        return table

    def plot(self, kind: str = "map", *, response: Hashable | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw one response.

        Parameters
        ----------
        kind : {"map", "se", "validation"}
            The predictions along the lines with the observations on top; their standard errors; or each observation
            against its prediction from the other sites.
        response : label, optional
            By default the first.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Axes
        """
        from flowgraph.plot.curves import draw_validation
        from flowgraph.plot.maps import draw_along_lines

        check_choice("kind", kind, ("map", "se", "validation"))
        response = next(iter(self._predictors)) if response is None else response
        check_choice("response", response, list(self._predictors))
        predictor, observations = self._predictors[response], self._observations
        name = response if isinstance(response, str) else "Response"
        if kind == "validation":
            # Visits may share a label, so the rows are numbered.
            numbered = replace(observations, values=observations.values.reset_index(drop=True))
            left_out = replace(self, _observations=numbered, _predictors={response: predictor}).cross_validate()
            return draw_validation(
                numbered.values[response][left_out.index].rename(name),
                left_out,
                intervals=self.family == "gaussian",
                ax=ax,
            )
        scene, predicted = self._sources.scene, replace(self, _predictors={response: predictor}).predict()
        if kind == "se":
            return draw_along_lines(scene, predicted["se"].rename(f"Standard error of {name}"), ax=ax)
        means = pd.Series(predictor.standard_values()).groupby(observations.rows[predictor.among]).mean()
        observed = means.set_axis(observations.sites[means.index])
        return draw_along_lines(scene, predicted["mean"].rename(name), observed=observed, ax=ax)

    def _site_covariates(self, new: Predictors | None) -> pd.DataFrame:
        table = replace_covariates(self._covariates, new)
        if len(unknown := table.columns[table.isna().all()]):
            raise InputError(
                f"The covariates {listed(unknown)} differ among the visits to a site, so a site has no value of them "
                f"to predict with. Choose one, as in model.predict(covariates={{{unknown[0]!r}: ...}})."
            )
        return table

    @property
    def _responses(self) -> pd.Index:
        return self._observations.values.columns.to_flat_index().rename("response")

    def _stacked(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        if len(tables) == 1:
            return tables[0]
        responses = self._observations.values.columns
        return pd.concat(tables, keys=responses, names=["response"] if responses.nlevels == 1 else None)

    def _by_process(self, rows: list[FloatArray], names: list[str], name: str) -> pd.Series | pd.DataFrame:
        table = pd.DataFrame(np.array(rows), self._responses, pd.Index(names, name="process", tupleize_cols=False))
        return table if len(table) > 1 else table.iloc[0].rename(name)

    def _by_response(self, values: list[float], name: str) -> float | pd.Series:
        return pd.Series(values, self._responses, name=name) if len(values) > 1 else float(values[0])

    def _summary(self) -> Summary:
        first, *others = self._predictors.values()
        rows = self._observations.rows
        visits = "" if self._observations.visits is None else f"in {counted(len(rows), 'visit')} "
        title = (
            f"Mixed model of {counted(len(self._predictors), 'response') if others else first.fit.problem.name}, "
            f"observed {visits}at {len(np.unique(rows)):,} of {counted(len(self._sources.sites), 'site')}"
        )
        link = "logit" if self.family == "binomial" else "log"
        facts: dict[str, object] = {}
        if self.family != "gaussian":
            facts["Family"] = f"{self.family.replace('_', ' ')}, with parameters on the {link} scale"
        if others:
            return f"{title}. Variances:", facts, self.variances
        facts["Variances"] = ", ".join(f"{name} {value:.4g}" for name, value in self.variances.items())
        if len(ranges := self.ranges[self.variances[self.ranges.index] > 0]):
            facts["Ranges"] = ", ".join(f"{name} {value:.4g}" for name, value in ranges.items())
        if self.dispersion is not None:
            facts["Dispersion"] = self.dispersion
        facts[f"AIC ({'REML' if self._settings.restricted else 'ML'})"] = f"{self.aic:,.2f}"
        if self.notes:
            facts["Notes"] = " ".join(self.notes)
        return title, facts, self.coefficients


def mixed_model(
    response: Table,
    processes: Processes,
    *,
    covariates: Predictors | None = None,
    edge_weights: EdgeWeights = "sqrt_length",
    family: str = "gaussian",
    trials: Table | int | None = None,
    offset: Table | float | None = None,
    sites: Table | None = None,
    noise: float | None = None,
    dispersion: float | None = None,
    method: str = "reml",
    n_jobs: int | None = None,
) -> MixedModel:
    """Fit covariates + a random effect for each process + noise, to predict the sites that were not sampled.

    Parameters
    ----------
    response : Series, DataFrame or array
        Values by site, or by visit with `sites`. Sites of the graph that are absent or missing here are only predicted.
        Each column is fitted by itself, where it has a value.
    processes : FlowGraph, Process or dict
        A graph alone stands for its natural processes: `tail_up`, `tail_down` and, with coordinates, `euclidean`; for a
        phylogeny, Brownian descent. A dict has under each name a `Process`; a Series of labels, for a random intercept;
        a `FlowGraph`, for Brownian motion along its edges, which is its `covariance`; or a `Basis`, for Σ λvv′ over its
        vectors with a positive eigenvalue, or Σ abs(λ)·vv′ if it has none.
    covariates : table, optional
        Fixed effects, at the observed sites and wherever a prediction is wanted. Text columns are factors. With
        `sites`, a table by site or by visit, or a list of such tables.
    edge_weights : str, Series, function or None
        For Brownian motion, as in `FlowGraph.aem`. With "sqrt_length", adding sites leaves the model unchanged.
    family : {"gaussian", "poisson", "negative_binomial", "binomial"}
        Counts have a log link, and successes a logit link. Their likelihood is Laplace's approximation. Where the
        estimated variances add up to s² > 4, the search adds 4(s − 2)² to −2 log likelihood, which keeps them finite;
        `notes` then says so. Given variances are not penalised, and `log_likelihood` and `aic` omit the penalty.
    trials : int, Series or array, optional
        For the binomial family, out of how many the response counts the successes. By default 1.
    offset : float, Series or array, optional
        Added on the scale of the link, such as the logarithm of the area that was fished.
    sites : Series or array, optional
        The site of each row of the response, when sites were visited more than once or a species has several records.
    noise : float, optional
        The variance of what each observation has to itself, on the scale of the link. By default it is estimated; for
        presences and the negative binomial, where it cannot be told from the family's own scatter, it is 0.
    dispersion : float, optional
        The negative binomial's k in variance = mean + mean² / k. By default it is estimated.
    method : {"reml", "ml"}
        Restricted maximum likelihood gives less biased variances. Use "ml" to compare covariates by `aic`.
    n_jobs : int, optional
        How many responses to fit at once, through joblib; -1 for one on every core.

    Returns
    -------
    MixedModel

    References
    ----------
    Ver Hoef and Peterson (2010). A moving average approach for spatial statistical models of stream networks. Journal
    of the American Statistical Association 105: 6–18.

    Examples
    --------
    >>> import flowgraph as fg
    >>> doubs = fg.datasets.doubs()
    >>> river = fg.FlowGraph.from_streams(doubs.streams, doubs.sites)
    >>> richness = (doubs.fish > 0).sum(axis=1)
    >>> model = fg.mixed_model(richness.iloc[::2], river, family="poisson")
    >>> model.predict().shape, model.cross_validate().shape
    ((92, 4), (46, 4))
    """
    _check_options(family, method, trials, noise, dispersion)
    count_workers(n_jobs)
    sources = Sources(processes, edge_weights)
    if sites is None:
        columns = (None if isinstance(each, Real) else each for each in (trials, offset))
        check_one_order(sources.sites, response, table_of(covariates), *columns)
    observations = read_observations(response, sites, sources.sites, sources.own_sites)
    members = sources.members(observations)
    settings = Settings(tuple(member.term for member in members), family, method == "reml", noise, dispersion)
    by_row, by_site = read_covariates(covariates, observations)
    sizes = None if trials is None else observations.numbers(trials, "the trials", 1.0)
    shifts = observations.numbers(offset, "the offset", 0.0)

    posed = {
        column: _pose(observations.values, column, settings, members, by_row, sizes, shifts)
        for column in observations.values.columns
    }
    problems = [problem for problem, _, _ in posed.values()]
    fits = run_jobs(fit_problem, problems, n_jobs=n_jobs, description="Fitting", total=len(problems))
    predictors = {}
    for (column, (problem, fixed, among)), fit in zip(posed.items(), fits, strict=True):
        fixed.warn_of_aliases(problem.columns.kept, problem.name)
        warn_of_fit(fit)
        predictors[column] = Predictor(fit, fixed, members, among)
    return MixedModel(sources, observations, by_site, settings, predictors)


def _check_options(family: str, method: str, trials: object, noise: float | None, dispersion: float | None) -> None:
    check_choice("family", family, FAMILIES)
    check_choice("method", method, ("reml", "ml"))
    check_variance("noise", noise)
    if trials is not None and family != "binomial":
        raise InputError(f'Trials belong to the binomial family, not to the {family} one. Use family="binomial".')
    if dispersion is not None and family != "negative_binomial":
        raise InputError(f'The {family} family has no dispersion. Use family="negative_binomial", or noise=.')
    if dispersion is not None and not (isinstance(dispersion, Real) and 0 < dispersion < np.inf):
        raise InputError(f"dispersion must be a number above 0, not {dispersion!r}. Leave it out to have it estimated.")


def _pose(
    observed: pd.DataFrame,
    column: Hashable,
    settings: Settings,
    members: list[Member],
    covariates: pd.DataFrame,
    trials: FloatArray | None,
    offset: FloatArray,
) -> tuple[Problem, FixedEffects, IntArray]:
    """Check one response. Gives its problem, its fixed effects, and its rows among those of all the responses."""
    name = repr(column) if isinstance(column, str) or observed.shape[1] > 1 else "the response"
    among = np.flatnonzero(observed[column].notna())
    values, offset = observed[column].iloc[among], offset[among]
    sizes = np.ones(len(among)) if trials is None else trials[among]
    for wrong, what in (
        (~np.isfinite(offset), "The offset is missing or infinite"),
        (~np.isfinite(sizes) | (sizes < 1) | (sizes != np.round(sizes)), "The trials are no whole number of 1 or more"),
    ):
        if wrong.any():
            raise InputError(
                f"{what} at {counted(wrong.sum(), 'observation')} of {name}: {listed(values.index[wrong])}. "
                "Correct that, or leave out the rows with no effort."
            )
    check_values(settings.family, values, None if trials is None else sizes, name)
    if np.ptp(values.to_numpy() / sizes) == 0 or len(among) < 3:
        raise InputError(
            f"There is nothing to model in {name}, which has {counted((values / sizes).nunique(), 'distinct value')} "
            f"at {counted(len(among), 'site')}. Leave it out."
        )
    check_offset(settings.family, offset, name)
    if settings.family == "gaussian" and settings.noise == 0:
        points = pd.DataFrame({k: member.of_row[among] for k, member in enumerate(members)})
        if len(again := values.index[points.duplicated()]):
            raise InputError(
                f"With noise=0 the records of one site cannot differ, yet {name} has "
                f"{counted(len(again), 'repeated record')}: {listed(again)}. Leave noise out, or give each site's mean."
            )
    table = covariates.iloc[among]
    fixed, effects = FixedEffects(table, values), [member.at(among, among[:0]) for member in members]
    return Problem(name, settings, effects, fixed.at(table), values.to_numpy(), sizes, offset), fixed, among


def _prediction_table(predicted: FloatArray, sites: pd.Index, name: str, why: str) -> pd.DataFrame:
    table = pd.DataFrame(predicted, sites.copy(), COLUMNS)
    if (blank := np.isnan(predicted[:, 0])).any():
        warn(f"No prediction of {name} at {counted(blank.sum(), 'site')} ({listed(sites[blank])}): {why}.")
        return table[~blank]
    return table
