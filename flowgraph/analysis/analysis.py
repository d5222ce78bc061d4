"""From a graph and a response to a selected model for each process, and their partition."""

import textwrap
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from flowgraph.analysis.findings import describe_data, findings
from flowgraph.analysis.inputs import named_processes, shared_rows, symmetric_basis, transformed
from flowgraph.analysis.screening import screen, warn_of_drowning
from flowgraph.core.errors import FlowGraphWarning, InputError, recorded_warnings, warn
from flowgraph.core.permutations import choose_seed
from flowgraph.core.result import html_summary
from flowgraph.eigen.basis import Basis
from flowgraph.eigen.mem import dbmem
from flowgraph.graph import FlowGraph
from flowgraph.models.ordination.ordination import Ordination, rda
from flowgraph.models.ordination.partition import Partition, partition
from flowgraph.models.selection.selection import Selection, select
from flowgraph.network.site_network import network_of
from flowgraph.tables.align import table_of
from flowgraph.tables.points import Points, read_points

HABITAT = "habitat"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Analysis:
    """Everything that `analyze` found. `write_report` saves it.

    Attributes
    ----------
    graph
        The graph on the sites that were used; None for sites without a network.
    response
        The response at those sites, transformed.
    bases, selections
        The `Basis` and the `Selection` of each process, by name. There are no selections without a response.
    habitat, habitat_p
        The RDA on the environment, and the p-value of its test.
    partition
        The split among the habitat and the processes, when there are two or more of them.
    settings
        The arguments that were used, the seed included.
    warnings
        Every repair, omission and guess, from building the graph onwards.
    """

    graph: FlowGraph | None
    bases: Mapping[str, Basis]
    settings: Mapping[str, Any]
    response: pd.DataFrame | None = None
    selections: Mapping[str, Selection] = field(default_factory=dict)
    habitat: Ordination | None = None
    habitat_p: float | None = None
    partition: Partition | None = None
    warnings: tuple[str, ...] = ()
    _points: Points
    """The sites, with their places where they have any."""
    _n_left_out: int

    @property
    def processes(self) -> pd.DataFrame:
        """A row for each process: `n_eigenvectors`, `n_candidates`, `global_adj_r2`, `p`, `n_selected`, `adj_r2`."""
        rows: dict[str, dict[str, Any]] = {}
        for name, basis in self.bases.items():
            rows[name] = {"n_eigenvectors": len(basis), "n_candidates": len(basis.positive())}
            if (selection := self.selections.get(name)) is not None:
                model = {"global_adj_r2": selection.ceiling, "p": selection.p, "n_selected": len(selection.selected)}
                rows[name] |= {key: value for key, value in model.items() if value is not None}
                rows[name]["adj_r2"] = selection.adj_r2
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("process")

    def plot(self, process: str | None = None, *, ax: Any = None) -> Any:
        """Map the main pattern of one process, by default the one that explains most, and return the Axes.

        That is its fitted values, or their first axis when there are several; without a response, its first vector.
        """
        from flowgraph.plot.maps import draw_scene

        if process is None:
            process = max(self.bases, key=lambda name: self.selections[name].adj_r2 if self.selections else 0)
        if process not in self.bases:
            raise InputError(f"The analysis has no process {process!r}. It has {', '.join(self.bases)}.")
        basis, selection, values = self.bases[process], self.selections.get(process), None
        span: tuple[float, ...] = ()
        if selection is None:
            values, title = basis.vectors.iloc[:, 0], "broadest eigenvector"
        elif selection.selected:
            fitted = selection.model.fitted
            if fitted.shape[1] == 1:
                values = fitted.iloc[:, 0].rename(f"Fitted {fitted.columns[0]}")
                every = pd.concat([each.model.fitted.iloc[:, 0] for each in self.selections.values()])
                span = (every.min(), every.max())  # One scale for the maps of all the processes.
            else:
                values = selection.model.scores("fitted_sites").iloc[:, 0].rename("Fitted, axis 1")
            title = f"adjusted R² {selection.adj_r2:.2f}"
        else:
            title = "nothing selected"
        return draw_scene(basis._scene, values, span=span, ax=ax, title=f"{process.capitalize()}: {title}")

    def __repr__(self) -> str:
        table = self.processes.to_string(float_format="{:.3f}".format, na_rep="-", index_names=False)
        paragraphs = [textwrap.fill(paragraph, 100) for paragraph in [describe_data(self), *findings(self)]]
        return "\n\n".join([paragraphs[0], table, *paragraphs[1:]])

    def _repr_html_(self) -> str:
        facts = {"Data": describe_data(self), "Finding": " ".join(findings(self))}
        return html_summary("Analysis", facts, self.processes)


def analyze(
    graph: Any,
    response: Any = None,
    *,
    environment: Any = None,
    process: str | None = None,
    edge_weights: Any = None,
    k: int | None = None,
    transform: str = "none",
    method: str = "forward",
    alpha: float = 0.05,
    permutations: int = 999,
    seed: int | None = None,
    n_jobs: int | None = None,
) -> Analysis:
    """Do what ``flowgraph run`` does: eigenvectors and a selection for each process, then their partition.

    Sites that lack a row or a value in some table are left out with a warning, before the eigenvectors are computed.

    Parameters
    ----------
    graph : FlowGraph or coordinates
        Sites with no network get dbMEM, as the process "symmetric".
    response, environment : DataFrame, optional
        A row for each site. Without a response only the eigenvectors are computed.
    process : {"both", "downstream", "upstream", "symmetric", "all"}, optional
        By default both directions. A tree has one, which is called "descent".
    edge_weights, k
        As in `FlowGraph.aem`.
    transform : {"none", "hellinger", "standardize"}
        What is done to the response first.
    method, alpha, permutations, seed, n_jobs
        As in `select`, which searches the positive vectors.

    Examples
    --------
    >>> import flowgraph as fg
    >>> doubs = fg.datasets.doubs()
    >>> river = fg.FlowGraph.from_streams(doubs.streams, doubs.sites)
    >>> analysis = fg.analyze(river, doubs.environment["Alt"], edge_weights="sqrt_length", seed=1)
    >>> analysis.processes["n_candidates"].to_dict()
    {'downstream': 43, 'upstream': 46}
    """
    if response is None and environment is not None:
        raise InputError("An environment was given without a response for it to explain. Give the response too.")
    has_network = isinstance(graph, FlowGraph)
    process = process or ("both" if has_network else "symmetric")
    testing = {"method": method, "alpha": alpha, "permutations": permutations, "seed": choose_seed(seed)}
    settings = {"process": process, "edge_weights": edge_weights, "k": k, "transform": transform, **testing}
    with recorded_warnings() as messages:
        points = _points_of(graph) if has_network else read_points(graph)
        sites, tables = shared_rows(
            points.table.index, {"the response": response, "the environment": table_of(environment)}
        )
        rows, n_left_out = points.table.index.get_indexer(sites), len(points.table) - len(sites)
        points = replace(points, table=points.table.iloc[rows], xy=points.xy[rows])
        graph = graph.subset(sites) if has_network else None
        if response is not None:
            environment = screen(tables["the response"], tables.get("the environment"))
            response = transformed(tables["the response"], transform)
            if transform == "none":
                warn_of_drowning(response)
        bases = _bases(graph, points, process, edge_weights, k)
        models = {} if response is None else _models(response, environment, bases, testing, n_jobs)
    return Analysis(
        graph=graph,
        bases=bases,
        settings=settings,
        response=response,
        warnings=tuple(dict.fromkeys([*(network_of(graph).repairs if has_network else ()), *messages])),
        _points=points,
        _n_left_out=n_left_out,
        **models,
    )


def _points_of(graph: FlowGraph) -> Points:
    network = network_of(graph)
    xy = network.site_nodes[:, None].astype(float) if network.site_xy is None else network.site_xy
    return Points(network.sites, xy, network.crs, network.geographic)


def _bases(graph: FlowGraph | None, points: Points, process: str, edge_weights: Any, k: int | None) -> dict[str, Basis]:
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


def _models(
    response: pd.DataFrame, environment: Any, bases: dict[str, Basis], testing: dict[str, Any], n_jobs: int | None
) -> dict[str, Any]:
    models: dict[str, Any] = {}
    tables = {}
    if environment is not None:
        habitat = models["habitat"] = rda(response, environment)
        test = habitat.test(permutations=testing["permutations"], seed=testing["seed"], n_jobs=n_jobs)
        models["habitat_p"], tables[HABITAT] = float(test["p"].iloc[0]), environment
    selections = {name: select(response, basis, n_jobs=n_jobs, **testing) for name, basis in bases.items()}
    models["selections"], tables = selections, tables | selections
    if len(tables) > 1:
        try:
            with warnings.catch_warnings(action="ignore", category=FlowGraphWarning):  # rda has named bad columns.
                models["partition"] = partition(response, tables)
        except InputError as error:  # Each table fits by itself, so the models above still stand.
            warn(f"There is no partition. {error}")
    return models
