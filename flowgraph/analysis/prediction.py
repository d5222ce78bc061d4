"""From sampled sites to predictions along the whole network, and how good they are."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from flowgraph.analysis.inputs import (
    Upstream,
    named_processes,
    preparation,
    symmetric_basis,
    transformed,
    with_upstream,
)
from flowgraph.analysis.outcome import Outcome, wrapped
from flowgraph.analysis.questions import VISIBLE, percent, skill
from flowgraph.analysis.samples import covariates, is_of_reaches, observations
from flowgraph.analysis.screening import warn_of_counts
from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError, counted, recorded_warnings, warn
from flowgraph.core.result import Summary
from flowgraph.core.types import FilePath, Labels, Places, Predictors, Table
from flowgraph.eigen.basis import Basis
from flowgraph.eigen.mem import dbmem
from flowgraph.graph import FlowGraph
from flowgraph.models.mixed.model import MixedModel, mixed_model
from flowgraph.network.site_network import Networked, network_of
from flowgraph.plot.scene import Scene
from flowgraph.processes.process import Process, natural_processes
from flowgraph.tables.align import table_of
from flowgraph.tables.points import read_points

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

    from flowgraph.analysis.targets import Layout

COLUMNS = ["mean", "se", "lower", "upper"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Prediction(Outcome):
    """What `predict` found. Print it to read how good it is; `write_report` saves it.

    Attributes
    ----------
    table
        The reaches or points with their own columns and geometry, after the predicted `mean`, its standard error `se`,
        and the 95% interval from `lower` to `upper`. With several responses these are `trout_mean` and so on. For
        counts, they are of the expected count; for a binomial response, of the probability.
    accuracy
        A row for each response, from predicting each site without its own values: the number of observations `n`, the
        `rmse`, the `baseline_rmse` of guessing the average, `r2`, and, if it is Gaussian, the `coverage` of the
        95% intervals.
    cross_validation
        Those predictions, by response and site, each beside what was `observed`.
    model, processes
        The `MixedModel`, and the processes that it was given.
    graph, sampled, targets
        The graph that holds the sampled sites and the predicted places, or their coordinates if there is no network;
        and the labels that the two sets have in it.
    response
        What was observed, transformed or as a share of its trials, under the labels that the sites have in `graph`.
    settings, preparation
        The arguments that were used; and sentences on how the tables were made.
    warnings
        Every repair, omission and guess, from building the graph onwards.
    """

    table: pd.DataFrame
    accuracy: pd.DataFrame
    cross_validation: pd.DataFrame
    model: MixedModel
    processes: Mapping[str, Process | Networked | Basis]
    graph: FlowGraph | pd.DataFrame
    sampled: pd.Index
    targets: pd.Index
    response: pd.DataFrame
    settings: Mapping[str, object]
    preparation: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def plot(self, kind: str = "map", *, response: Hashable | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw the predictions of one response, their errors, or their test.

        Parameters
        ----------
        kind : {"map", "se", "validation"}
            The predictions along the lines, with the observations as dots; their standard errors; or each observation
            against what is predicted without its site.
        response : label, optional
            By default the first.
        ax : Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        Axes
            The matplotlib Axes.
        """
        from flowgraph.plot.curves import draw_validation
        from flowgraph.plot.maps import draw_along_lines, draw_scene

        check_choice("kind", kind, ("map", "se", "validation"))
        response = self.response.columns[0] if response is None else response
        check_choice("response", response, list(self.response.columns))
        name = response if isinstance(response, str) else "Response"
        if kind == "validation":
            checked = self.cross_validation.loc[response].reset_index(drop=True)
            intervals = self.settings["family"] == "gaussian"
            return draw_validation(checked["observed"].rename(name), checked, intervals=intervals, ax=ax)
        predicted, table = at_targets(self, response), self.table
        scene, shapes = scene_of(self), None
        if is_of_reaches(table):  # They follow the samples in the graph, which saves matching a million labels.
            blank = np.full((len(self.sampled), len(COLUMNS)), np.nan)
            predicted = pd.DataFrame(np.vstack([blank, predicted]), scene.sites, COLUMNS)
            shapes = np.asarray(table.geometry.array)
        title = f"Probability of {name}" if self.settings["family"] == "binomial" else name
        values = (
            predicted["se"].rename(f"Standard error of {name}") if kind == "se" else predicted["mean"].rename(title)
        )
        if scene.style.field:  # The links of a current are no places, so the sites bear the colours.
            return draw_scene(scene, values, ax=ax)
        observed = self.response[response].groupby(level=0, sort=False).mean().dropna()
        return draw_along_lines(scene, values, observed=None if kind == "se" else observed, shapes=shapes, ax=ax)

    def _summary(self) -> Summary:
        return describe_targets(self), dict(describe_accuracy(self)), self.model.coefficients

    def __repr__(self) -> str:
        described = zip(describe_accuracy(self), self.accuracy["r2"], strict=True)
        accuracy = [f"{name} is predicted {skill(r2).lower()}. {text}" for (name, text), r2 in described]
        return "\n\n".join([*wrapped([describe_targets(self), *accuracy]), repr(self.model)])


def scene_of(prediction: Prediction) -> Scene:
    """What to draw its samples and targets on."""
    if isinstance(graph := prediction.graph, FlowGraph):
        return network_of(graph).scene
    points = read_points(graph)
    return Scene.of_sites(points.table.index, points.xy, points.geographic)


def is_brownian(processes: Mapping[str, object]) -> bool:
    """Whether one of the processes is motion along the edges, and so has edge weights."""
    return any(isinstance(process, Networked) for process in processes.values())


def at_targets(prediction: Prediction, response: Hashable) -> pd.DataFrame:
    """The four columns of one response, under the labels that the places have in the graph."""
    first = len(COLUMNS) * prediction.accuracy.index.get_loc(response)
    return pd.DataFrame(prediction.table.iloc[:, first : first + len(COLUMNS)].to_numpy(), prediction.targets, COLUMNS)


def describe_targets(prediction: Prediction) -> str:
    table, response = prediction.table, prediction.response.dropna(how="all")
    what = counted(len(table), "reach", "reaches") if is_of_reaches(table) else counted(len(table), "place")
    sites = counted(response.index.nunique(), "sampled site")
    return f"Predicted {what} from {f'{len(response):,} visits to ' if response.index.has_duplicates else ''}{sites}."


def describe_accuracy(prediction: Prediction) -> list[tuple[str, str]]:
    """For each response, its name and how well a site that was left out is predicted."""
    described = []
    for name, n, rmse, baseline, r2, coverage in prediction.accuracy.itertuples():
        text = (
            "At a site that was left out, the typical error (leave-one-out RMSE) is "
            f"{rmse:.3g}, against {baseline:.3g} for guessing the average"
        )
        text += f", so {percent(r2, 0)} of the variation is predicted." if r2 >= VISIBLE else "."
        if not np.isnan(coverage):
            text += f" The 95% intervals hold {round(coverage * n):,} of {n:,} observations."
        described.append((name if isinstance(name, str) else f"Response {name}", text))
    return described


def predict(
    sites: FlowGraph | Places | None,
    response: Table,
    *,
    streams: "FilePath | pd.DataFrame | None" = None,
    terrain: FilePath | None = None,
    currents: "FilePath | list[FilePath] | xarray.Dataset | pd.DataFrame | None" = None,
    azimuth: float | None = None,
    at: Places | Labels | None = None,
    environment: Predictors | None = None,
    upstream: Upstream = None,
    family: str = "gaussian",
    trials: int | str | pd.Series | None = None,
    flow_weights: str | pd.Series | None = None,
    process: str | None = None,
    edge_weights: str | None = None,
    transform: str = "none",
    n_jobs: int | None = None,
    **options: object,
) -> Prediction:
    """Predict a response at every reach or at given points, as ``flowgraph predict`` does, and test the predictions.

    The model is a `mixed_model` with the network's natural processes: on a river, likeness that is carried with the
    flow, likeness along the network, and likeness over land.

    Parameters
    ----------
    sites : FlowGraph, path, GeoDataFrame or DataFrame
        A graph that holds the sampled sites; or their places, with one of the next four arguments or, for no
        direction, with none. A label may repeat, as in a table of visits. None takes the observed sites of a .ssn
        folder given as `streams`.
    response : Series or DataFrame
        Values by site. A label that comes more than once marks repeated visits. Each column is fitted by itself.
    streams, terrain, currents, azimuth : optional
        What `FlowGraph.from_streams`, `from_terrain`, `from_currents` or `from_points` takes beside the sites.
    at : path, GeoDataFrame, DataFrame or labels, optional
        The points to predict, or labels of sites of the graph. By default the middle of every reach of a river (each
        flowline of `streams`, or each edge of a graph), a .ssn folder's prediction points, and else every site.
    environment : DataFrame, optional
        Covariates at the sampled sites. They must be known at the predicted places too: as columns of the points or
        flowlines, or as further rows under the points' labels. One that changes between visits is otherwise held at
        its usual value.
    upstream : path, str or list of them, optional
        As in `analyze`. These covariates are found at the samples and at every predicted place.
    family : {"gaussian", "poisson", "negative_binomial", "binomial"}
        For measurements; counts; counts that vary more than Poisson's; or presences and successes.
    trials : int, str or Series, optional
        For "binomial": the number of trials, or the column of the response or of the sites that holds it.
    flow_weights : str or Series, optional
        As in `FlowGraph.tail_up`.
    process, edge_weights : str, optional
        Either one replaces the natural processes with Brownian motion along the edges: `process` as in `analyze`, by
        default "both", and `edge_weights` as in `mixed_model`, or "none".
    transform : {"none", "hellinger", "standardize"}
        What is done to the response first.
    n_jobs : int, optional
        The number of workers among which several responses are shared. It changes no result.
    **options
        Further arguments of the ``from_`` method, such as `site_id`, `tolerance` or `min_area`.

    Returns
    -------
    Prediction
        The predictions as a table with geometry, their accuracy, and the model.

    References
    ----------
    Ver Hoef and Peterson (2010). A moving average approach for spatial statistical models of stream networks. Journal
    of the American Statistical Association 105: 6–18.

    Examples
    --------
    >>> import flowgraph as fg
    >>> doubs = fg.datasets.doubs()
    >>> trout = fg.predict(doubs.sites, doubs.fish["Tru"], streams=doubs.streams, family="binomial", trials=5)
    >>> len(trout.table), bool(trout.table["lower"].min() > 0)
    (66, True)
    """
    from flowgraph.analysis.targets import lay_out

    settings = {"family": family, "trials": trials, "flow_weights": flow_weights, "process": process}
    settings |= {"edge_weights": edge_weights, "transform": transform}
    habitat = table_of(environment)
    notes = preparation(response, habitat)
    with recorded_warnings() as messages:
        sources = {"streams": streams, "terrain": terrain, "currents": currents, "azimuth": azimuth}
        layout = lay_out(sites, sources, at, options)
        graph = layout.graph if isinstance(layout.graph, FlowGraph) else None
        observed, tries = observations(response, trials, layout)
        by_site, by_visit, held = covariates(habitat, observed, layout)
        by_site, sentences = with_upstream(by_site, graph, upstream, observed.index.unique())
        observed = transformed(observed, transform)
        if family == "gaussian" and transform == "none":
            warn_of_counts(observed)

        processes, weights = _processes(layout.graph, process, edge_weights, flow_weights)
        visits = pd.Series(observed.index) if observed.index.has_duplicates else None
        rows = observed.index if visits is None else visits.index
        model = mixed_model(
            observed.set_axis(rows),
            processes,
            covariates=by_site if by_visit is None else [each for each in (by_site, by_visit) if each is not None],
            edge_weights=weights,
            family=family,
            trials=None if tries is None else pd.Series(tries, rows),
            sites=visits,
            n_jobs=n_jobs,
        )
        table = _at_places(model.predict(covariates=held), observed.columns, layout)
        checked, accuracy = _validation(model, observed.set_axis(rows), observed.index, tries, family)
    return Prediction(
        table=table,
        accuracy=accuracy,
        cross_validation=checked,
        model=model,
        processes=processes,
        graph=layout.graph,
        sampled=layout.sampled,
        targets=layout.targets,
        response=observed if tries is None else observed.div(tries, axis=0),
        settings=settings | {"edge_weights": weights if is_brownian(processes) else None},
        preparation=(*notes, *sentences),
        warnings=tuple(dict.fromkeys([*(() if graph is None else network_of(graph).repairs), *messages])),
    )


def _processes(
    graph: FlowGraph | pd.DataFrame, process: str | None, edge_weights: str | None, flow_weights: str | pd.Series | None
) -> tuple[Mapping[str, Process | Networked | Basis], str | None]:
    """The random effects, and the edge weights of those that are Brownian."""
    brownian = process is not None or edge_weights is not None
    if flow_weights is not None and (brownian or not isinstance(graph, FlowGraph)):
        model = "The model of process= and edge_weights= has" if brownian else "Sites with no network have"
        raise InputError(f"{model} no flow to weigh. Leave out flow_weights=.")
    if not isinstance(graph, FlowGraph):
        if process not in (None, "symmetric", "all"):
            raise InputError(f'Sites with no network have no direction, so process="{process}" cannot be modelled.')
        return {"symmetric": dbmem(graph).positive()}, None
    network = network_of(graph)
    weights = edge_weights or ("sqrt_length" if "length" in network.edges else "none")
    if not brownian:
        try:
            return natural_processes(network, flow_weights), None if weights == "none" else weights
        except InputError as error:  # Brownian motion runs on any network, also on one that keeps its cycles.
            if flow_weights is not None:
                raise
            warn(f'Brownian motion along the edges was used, as with process="both". {error}')
    # On a chain the two directions are one model.
    named = named_processes(graph, process or ("downstream" if network.kind.dated else "both"))
    processes = {
        name: symmetric_basis(each).positive() if name == "symmetric" else each for name, each in named.items()
    }
    return processes, None if weights == "none" else weights


def _by_response(table: pd.DataFrame, responses: pd.Index) -> dict[Hashable, pd.DataFrame]:
    return {name: table.loc[name] if len(responses) > 1 else table for name in responses}


def _at_places(predicted: pd.DataFrame, responses: pd.Index, layout: "Layout") -> pd.DataFrame:
    columns = []
    for name, table in _by_response(predicted, responses).items():
        last = table.tail(len(layout.targets))  # Most often these are the targets, which saves looking them up.
        found = last if last.index.equals(layout.targets) else table.reindex(layout.targets)
        columns.append(found[COLUMNS].add_prefix(f"{name}_" if len(responses) > 1 else ""))
    numbers = pd.concat(columns, axis=1).set_axis(layout.places.index)
    # The places' own columns give way, so that "mean" is always the prediction.
    places = layout.places.rename(columns={name: f"{name}_" for name in numbers})
    return places.assign(**dict(numbers.items()))[[*numbers.columns, *places.columns]]


def _validation(
    model: MixedModel, observed: pd.DataFrame, sites: pd.Index, trials: np.ndarray | None, family: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each observation beside its prediction from the other sites, and the accuracy of each response."""
    checked, accuracy = {}, {}
    left_out = model.cross_validate()
    for name, table in _by_response(left_out, observed.columns).items():
        rows = observed.index.get_indexer(table.index)
        seen = observed[name].to_numpy(dtype=float)[rows]
        checked[name] = table[COLUMNS].assign(observed=seen).set_axis(sites[rows])
        tries = np.ones(len(rows)) if trials is None else trials[rows].astype(float)
        error, baseline = (
            np.sqrt(np.mean((seen - guess) ** 2)) for guess in (table["mean"], tries * seen.sum() / tries.sum())
        )
        # The other families' intervals are of the expected value, and are not meant to hold observations.
        covered = ((table["lower"] <= seen) & (seen <= table["upper"])).mean() if family == "gaussian" else np.nan
        accuracy[name] = len(rows), error, baseline, 1 - (error / baseline) ** 2, covered
    table = pd.concat(checked, names=["response", "site"])
    table.attrs = dict(left_out.attrs)
    columns = ["n", "rmse", "baseline_rmse", "r2", "coverage"]
    return table, pd.DataFrame(list(accuracy.values()), observed.columns.rename("response"), columns)
