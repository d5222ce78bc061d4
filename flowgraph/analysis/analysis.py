"""From a graph and a response to the four answers, a selected model for each process, and their partition."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from flowgraph.analysis import findings
from flowgraph.analysis.inputs import (
    Testing,
    Upstream,
    located,
    named_processes,
    preparation,
    shared_rows,
    symmetric_basis,
    transformed,
    with_upstream,
)
from flowgraph.analysis.outcome import Outcome, wrapped
from flowgraph.analysis.questions import Questions, percent
from flowgraph.analysis.screening import screen, warn_of_drowning
from flowgraph.core.errors import FlowGraphWarning, InputError, recorded_warnings, warn
from flowgraph.core.permutations import choose_seed
from flowgraph.core.result import Summary, html_summary
from flowgraph.core.types import PermutationsLike, Places, Predictors, Seed, Table
from flowgraph.eigen.basis import Basis, scene_of
from flowgraph.eigen.mem import dbmem
from flowgraph.graph import FlowGraph
from flowgraph.models.inference.direction import DirectionTest
from flowgraph.models.ordination.ordination import Ordination, rda
from flowgraph.models.ordination.partition import Partition, partition
from flowgraph.models.selection.selection import Selection, select
from flowgraph.network.edge_weights import EdgeWeights
from flowgraph.network.site_network import network_of
from flowgraph.tables.align import table_of
from flowgraph.tables.points import Points, read_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

HABITAT = "habitat"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Analysis(Outcome):
    """Everything that `analyze` found. Print it to read the answers; `write_report` saves it.

    Attributes
    ----------
    answers
        A row for each of "pattern", "direction", "habitat" and "prediction": the `question`, a `verdict`, one `figure`
        as text, its `value` (a p-value, or the cross-validated R²), and an `explanation`. None without a response.
    direction, signal
        The `DirectionTest`, where one can be made; the table of `phylogenetic_signal`, on a phylogeny.
    habitat, habitat_p
        The RDA on the environment, and the p-value of its ordinary test, which takes the sites to be independent and
        so is usually too small. The one to rely on is in `answers`.
    habitat_variables
        For each variable, its `adj_r2` alone, and the `p` and Holm's `p_adjusted` of what it adds to the others,
        once neighbours' likeness is allowed for.
    cross_validated_r2
        The share of the variation at sites left out that each process predicts.
    bases, selections
        The `Basis` and the `Selection` of each process, by name. There are no selections without a response.
    partition
        The split among the habitat and the processes, when there are two or more of them.
    graph, sites, left_out
        The graph on the sites that were used, or None without a network; those sites; and the labels of the others.
    response
        The response at those sites, transformed.
    settings, preparation
        The arguments that were used, the seed included; and sentences on how the tables were made.
    warnings
        Every repair, omission and guess, from building the graph onwards.
    """

    graph: FlowGraph | None
    sites: pd.DataFrame
    left_out: pd.Index
    bases: Mapping[str, Basis]
    settings: Mapping[str, object]
    response: pd.DataFrame | None = None
    answers: pd.DataFrame | None = None
    direction: DirectionTest | None = None
    signal: pd.DataFrame | None = None
    selections: Mapping[str, Selection] = field(default_factory=dict)
    cross_validated_r2: Mapping[str, float] = field(default_factory=dict)
    habitat: Ordination | None = None
    habitat_p: float | None = None
    habitat_variables: pd.DataFrame | None = None
    partition: Partition | None = None
    preparation: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def processes(self) -> pd.DataFrame:
        """A row for each process.

        The columns are `n_eigenvectors`, `n_candidates`, `global_adj_r2`, `p`, `n_selected`, `adj_r2` and
        `cross_validated_r2`.
        """
        rows: dict[str, dict[str, float]] = {}
        for name, basis in self.bases.items():
            rows[name] = {"n_eigenvectors": len(basis), "n_candidates": len(basis.positive())}
            if (selection := self.selections.get(name)) is not None:
                model = {"global_adj_r2": selection.ceiling, "p": selection.p, "n_selected": len(selection.selected)}
                model |= {"adj_r2": selection.adj_r2, "cross_validated_r2": self.cross_validated_r2.get(name)}
                rows[name] |= {key: value for key, value in model.items() if value is not None}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("process")

    @property
    def variables(self) -> pd.DataFrame | None:
        """A row for each column of the response: which of them carry the pattern. None without a response.

        `share` is its part of all that the best-predicting process fits. Under the name of each process, and of the
        habitat, is the R² of that model for it. `direction_p` is the Holm-adjusted p-value of its test of direction.
        """
        if (response := self.response) is None:
            return None
        models = {name: selection.model for name, selection in self.selections.items()}
        models |= {} if self.habitat is None else {HABITAT: self.habitat}
        fitted = pd.DataFrame({name: model.fitted.var() for name, model in models.items()})
        table, leading = fitted.div(response.var().where(response.nunique() > 1), axis=0), leading_process(self)
        table.insert(
            0, "share", fitted[leading] / fitted[leading].sum() if self.selections[leading].selected else np.nan
        )
        if self.direction is not None:
            table["direction_p"] = self.direction.table["p_adjusted"]
        return table.sort_values("share", ascending=False, kind="stable").rename_axis("variable")

    def plot(self, process: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Map the main pattern of one process.

        That is its fitted values, or their first axis when there are several; without a response, its first vector.

        Parameters
        ----------
        process : str, optional
            By default the one that fits most.
        ax : Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        Axes
            The matplotlib Axes.
        """
        from flowgraph.plot.maps import draw_scene

        if process is None:
            process = max(self.bases, key=lambda name: self.selections[name].adj_r2 if self.selections else 0)
        if process not in self.bases:
            raise InputError(f"The analysis has no process {process!r}. It has {', '.join(self.bases)}.")
        values, selection = main_pattern(self, process), self.selections.get(process)
        span: tuple[float, ...] = ()
        if selection is None:
            title = "broadest eigenvector"
        elif selection.selected:
            title = f"adjusted R² {selection.adj_r2:.2f}"
            if selection.model.fitted.shape[1] == 1:
                every = pd.concat([each.model.fitted.iloc[:, 0] for each in self.selections.values()])
                span = (every.min(), every.max())  # One scale for the maps of all the processes.
        else:
            title = "nothing selected"
        title = f"{process.capitalize()} vectors: {title}"
        # The network is drawn as it flows, whichever way the vectors were computed.
        scene = scene_of(self.bases[process]) if self.graph is None else network_of(self.graph).scene
        return draw_scene(scene, values, span=span, ax=ax, title=title)

    def _summary(self) -> Summary:
        facts = {row.question: f"{row.verdict} ({row.figure}). {row.explanation}" for row in _rows(self.answers)}
        facts = {question: text.replace(" (–)", "") for question, text in facts.items()}
        return describe_data(self), facts, self.processes

    def __repr__(self) -> str:
        title, _, table = self._summary()
        parts = wrapped([title])
        for number, row in enumerate(_rows(self.answers), start=1):
            headline = f"{number}. {row.question} {row.verdict} ({row.figure})".replace(" (–)", "")
            parts.append("\n".join([headline, *wrapped([row.explanation], "   ")]))
        parts += wrapped([findings.VECTORS, *describe_ecology(self)])
        assert table is not None
        parts.append(table.to_string(float_format="{:.3f}".format, na_rep="-", index_names=False))
        return "\n\n".join([*parts, *wrapped(describe_models(self))])

    def _repr_html_(self) -> str:
        title, facts, table = self._summary()
        words = "".join(f"<p>{escape(text)}</p>" for text in [*describe_ecology(self), *describe_models(self)])
        return html_summary(title, facts, table).removesuffix("</div>") + f"{words}</div>"


def _rows(table: pd.DataFrame | None) -> list:
    return [] if table is None else list(table.itertuples())


def leading_process(analysis: Analysis) -> str:
    """The process that predicts best; or else that fits most, or the first."""
    fits = {name: selection.adj_r2 for name, selection in analysis.selections.items() if selection.selected}
    scores = {name: analysis.cross_validated_r2.get(name, fit) for name, fit in fits.items()}
    return max(scores, key=scores.__getitem__, default=next(iter(analysis.bases)))


def main_pattern(analysis: Analysis, process: str) -> pd.Series | None:
    """What the map of a process shows; None if it selected nothing."""
    selection = analysis.selections.get(process)
    if selection is None:
        return analysis.bases[process].vectors.iloc[:, 0]
    if not selection.selected:
        return None
    fitted = selection.model.fitted
    if fitted.shape[1] == 1:
        return fitted.iloc[:, 0].rename(f"Fitted {fitted.columns[0]}")
    return selection.model.scores("fitted_sites").iloc[:, 0].rename("Fitted, axis 1")


def describe_data(analysis: Analysis) -> str:
    network, response = f"{findings.describe_network(analysis.graph, len(analysis.sites))}.", analysis.response
    if response is None:
        return network
    return f"{network} {findings.describe_response(response, str(analysis.settings['transform']))}"


def describe_ecology(analysis: Analysis) -> list[str]:
    variables = analysis.variables
    if variables is None or len(variables) < 2 or variables["share"].isna().all():
        return []
    return [findings.describe_carriers(variables, leading_process(analysis))]


def describe_models(analysis: Analysis) -> list[str]:
    """Short paragraphs on the papers' method: what the vectors are, how much each set fits, and what they share."""
    if not analysis.selections:
        return ["There is no response, so nothing was tested: these are the eigenvectors alone."]
    alpha = float(analysis.settings["alpha"])  # type: ignore[arg-type]
    fits = [findings.describe_selection(name, selection, alpha) for name, selection in analysis.selections.items()]
    if analysis.habitat is not None:
        fits.append(
            f"The habitat fits {percent(analysis.habitat.adj_r2)} (p = {analysis.habitat_p:.3g} if the sites were "
            "independent)."
        )
    overlap = [] if analysis.partition is None else findings.describe_partition(analysis.partition, analysis.graph)
    return [" ".join(fits), findings.describe_vectors(analysis.graph, list(analysis.bases)), *overlap]


def analyze(
    graph: FlowGraph | Places,
    response: Table | None = None,
    *,
    environment: Predictors | None = None,
    upstream: Upstream = None,
    flow_weights: str | pd.Series | None = None,
    process: str | None = None,
    edge_weights: EdgeWeights = None,
    k: int | None = None,
    transform: str = "none",
    method: str = "forward",
    alpha: float = 0.05,
    permutations: PermutationsLike = 999,
    seed: Seed = None,
    n_jobs: int | None = None,
) -> Analysis:
    """Answer four questions, as ``flowgraph run`` does, then select and partition eigenvectors as the papers do.

    Is there a pattern along the network? Does it follow the flow? Does the habitat matter, once neighbours' likeness
    is allowed for? How well is a site predicted that was left out?

    Sites that lack a row or a value in some table are left out with a warning, before the eigenvectors are computed.

    Parameters
    ----------
    graph : FlowGraph or coordinates
        Sites with no network get dbMEM, as the process "symmetric".
    response, environment : DataFrame, optional
        A row for each site. Without a response only the eigenvectors are computed.
    upstream : path, str or list of them, optional
        Rasters, on a graph from terrain, or columns of the edges. Their mean above each site, or the share of each
        class, joins the environment. End one with ":mean", ":sum" or ":share" to say which.
    flow_weights : str or Series, optional
        As in `direction_test`.
    process : {"both", "downstream", "upstream", "symmetric", "all"}, optional
        The sets of eigenvectors: by default downstream and upstream. A tree has one, which is called "descent".
    edge_weights, k
        As in `FlowGraph.aem`. Like `process`, they have no part in the second and third answers.
    transform : {"none", "hellinger", "standardize"}
        What is done to the response first.
    method, alpha, permutations, seed, n_jobs
        As in `select`, which searches the positive vectors. The last four serve every test.

    Returns
    -------
    Analysis
        The answers, and the models behind them.

    References
    ----------
    Blanchet, Legendre and Borcard (2008). Modelling directional spatial processes in ecological data. Ecological
    Modelling 215: 325–336.

    Examples
    --------
    >>> import flowgraph as fg
    >>> doubs = fg.datasets.doubs()
    >>> river = fg.FlowGraph.from_streams(doubs.streams, doubs.sites)
    >>> analysis = fg.analyze(river, doubs.environment["Alt"], edge_weights="sqrt_length", seed=1)
    >>> analysis.answers["verdict"].head(2).to_dict()
    {'pattern': 'Yes', 'direction': 'Not shown'}
    >>> analysis.processes["n_candidates"].to_dict()
    {'downstream': 43, 'upstream': 46}
    """
    if response is None and (environment is not None or upstream is not None):
        raise InputError("An environment was given without a response for it to explain. Give the response too.")
    if flow_weights is not None and not isinstance(graph, FlowGraph):
        raise InputError("Sites with no network have no flow to weigh. Leave out flow_weights=.")
    process = process or ("both" if isinstance(graph, FlowGraph) else "symmetric")
    testing = Testing(alpha, permutations, choose_seed(seed), n_jobs)
    settings = {"process": process, "edge_weights": edge_weights, "k": k, "transform": transform, "method": method}
    settings |= {"alpha": alpha, "permutations": permutations, "seed": testing.seed}
    settings |= {} if flow_weights is None else {"flow_weights": flow_weights}
    network = graph if isinstance(graph, FlowGraph) else None
    with recorded_warnings() as messages:
        points = read_points(graph) if network is None else _points_of(network)
        labels, habitat = points.table.index, table_of(environment)
        notes = preparation(response, habitat)
        sites, tables = shared_rows(labels, {"the response": response, "the environment": habitat})
        habitat = tables.get("the environment")
        if upstream is not None:
            habitat, sentences = with_upstream(habitat, network and network.subset(sites), upstream, sites)
            sites, tables = shared_rows(sites, {"the response": tables["the response"], "the environment": habitat})
            habitat, notes = tables.get("the environment"), notes + sentences
        rows = labels.get_indexer(sites)
        points = replace(points, table=points.table.iloc[rows], xy=points.xy[rows])
        network = None if network is None else network.subset(sites)
        observed = None
        if response is not None:
            habitat, observed = screen(tables["the response"], habitat), transformed(tables["the response"], transform)
            if transform == "none":
                warn_of_drowning(observed)
        analysis = Analysis(
            graph=network,
            sites=located(points.table, points.xy, points.crs),
            left_out=labels.delete(rows),
            bases=_bases(network, points, process, edge_weights, k),
            settings=settings,
            response=observed,
            preparation=tuple(notes),
        )
        if observed is not None:
            analysis = _with_models(analysis, observed, habitat, method, testing)
            analysis = _with_answers(analysis, Questions(observed, network, points, testing), habitat, flow_weights)
    repairs = () if network is None else network_of(network).repairs
    return replace(analysis, warnings=tuple(dict.fromkeys([*repairs, *messages])))


def _points_of(graph: FlowGraph) -> Points:
    network = network_of(graph)
    xy = network.site_nodes[:, None].astype(float) if network.site_xy is None else network.site_xy
    return Points(network.sites, xy, network.crs, network.geographic)


def _bases(
    graph: FlowGraph | None, points: Points, process: str, edge_weights: EdgeWeights, k: int | None
) -> dict[str, Basis]:
    if edge_weights is not None and (graph is None or process == "symmetric"):
        warn("The edge weights are not used: they belong to the directional processes, and none was modelled.")
    if graph is None:
        if process not in ("symmetric", "all"):
            raise InputError(f'Sites with no network have no direction, so process="{process}" cannot be modelled.')
        return {"symmetric": dbmem(points, k=k)}
    return {
        name: symmetric_basis(directed, k) if name == "symmetric" else directed.aem(edge_weights, k=k)
        for name, directed in named_processes(graph, process).items()
    }


def _with_models(
    analysis: Analysis, response: pd.DataFrame, environment: pd.DataFrame | None, method: str, testing: Testing
) -> Analysis:
    """The papers' method: the habitat's RDA, a selection for each process, and the partition among them."""
    permutations, seed, n_jobs = testing.permutations, testing.seed, testing.n_jobs
    tables: dict[str, Predictors] = {}
    if environment is not None:
        habitat, tables[HABITAT] = rda(response, environment), environment
        test = habitat.test(permutations=permutations, seed=seed, n_jobs=n_jobs)
        analysis = replace(analysis, habitat=habitat, habitat_p=float(test["p"].iloc[0]))
    selections = {
        name: select(
            response, basis, method=method, alpha=testing.alpha, permutations=permutations, seed=seed, n_jobs=n_jobs
        )
        for name, basis in analysis.bases.items()
    }
    analysis, tables = replace(analysis, selections=selections), tables | selections
    if len(tables) < 2:
        return analysis
    try:
        with warnings.catch_warnings(action="ignore", category=FlowGraphWarning):  # rda has named bad columns.
            return replace(analysis, partition=partition(response, tables))
    except InputError as error:  # Each table fits by itself, so the models above still stand.
        warn(f"There is no partition. {error}")
        return analysis


def _with_answers(
    analysis: Analysis, ask: Questions, environment: pd.DataFrame | None, flow_weights: str | pd.Series | None
) -> Analysis:
    pattern = ask.pattern(analysis.bases, analysis.selections)
    flow, direction = ask.direction(flow_weights)
    flow, signal = ask.signal(flow)
    habitat, habitat_variables = ask.habitat(analysis.habitat, environment)
    prediction, scores = ask.prediction(analysis.selections, environment)
    names = pd.Index(["pattern", "direction", HABITAT, "prediction"])
    return replace(
        analysis,
        answers=pd.DataFrame([pattern, flow, habitat, prediction], names),
        direction=direction,
        signal=signal,
        habitat_variables=habitat_variables,
        cross_validated_r2=scores,
    )
