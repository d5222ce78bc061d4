"""What `mixed_model` takes as processes, turned into random effects on the sites that they all have."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.tolerances import ROUNDING
from flowgraph.core.types import IntArray
from flowgraph.eigen.basis import Basis, scene_of
from flowgraph.models.mixed.effects import BasisEffect, Effect, FlowEffect, SharedEffect, StraightEffect
from flowgraph.models.mixed.observations import Observations
from flowgraph.models.mixed.problem import Term
from flowgraph.network.edge_weights import EdgeWeights, resolve_edge_weights
from flowgraph.network.site_network import Networked, SiteNetwork, network_of
from flowgraph.plot.scene import Scene
from flowgraph.processes.flow import Flow
from flowgraph.processes.process import Process, natural_processes, parts_of
from flowgraph.processes.shares import brownian_flow
from flowgraph.processes.straight import Straight
from flowgraph.tables.labels import label_order, match_labels

NOISE = "noise"

Source: TypeAlias = Process | Networked | Basis | pd.Series
Processes: TypeAlias = Mapping[str, Source] | Process | Networked


@dataclass(frozen=True, eq=False)
class Member:
    """A random effect, with its point for each of the model's sites and for each observation."""

    term: Term
    effect: Effect
    of_site: IntArray
    of_row: IntArray

    def at(self, rows: IntArray, sites: IntArray) -> Effect:
        """The effect at these observations, followed by these sites."""
        return self.effect.at(np.append(self.of_row[rows], self.of_site[sites]), len(rows))


class Sources:
    """The named processes. The model's `sites` are those that they all have, in the order of the first."""

    def __init__(self, given: Processes, edge_weights: EdgeWeights) -> None:
        if isinstance(given, Networked):
            given = natural_processes(network_of(given))
        elif isinstance(given, Process):
            given = {given.kind: given}
        if not isinstance(given, Mapping) or not given:
            raise InputError('Give a graph, or the processes by name, as in {"tail_up": river.tail_up()}.')
        if NOISE in given:
            raise InputError(f"{NOISE!r} is the name of the variance that no process explains. Choose another.")
        self._given = dict(given)
        self._placed = {
            name: _placed(source, name, edge_weights)
            for name, source in given.items()
            if not isinstance(source, pd.Series)
        }
        if not self._placed:
            raise InputError("Random intercepts alone give the model no sites. Add a process, a graph or a basis.")
        self.own_sites = {name: sites for name, (_, _, sites) in self._placed.items()}
        first = next(iter(self.own_sites.values()))
        rows = np.array([match_labels(first, sites) for sites in self.own_sites.values()])
        shared = (rows >= 0).all(axis=0)
        self.sites = first if shared.all() else first[shared]
        self._rows = dict(zip(self._placed, rows[:, shared], strict=True))

    @property
    def scene(self) -> Scene:
        first = self._given[next(iter(self._placed))]
        if isinstance(first, Basis):
            return scene_of(first)
        return (parts_of(first)[0] if isinstance(first, Process) else network_of(first)).scene

    def members(self, observations: Observations) -> list[Member]:
        members = []
        for name, source in self._given.items():
            if isinstance(source, pd.Series):
                members.append(_intercepts(source, name, observations))
                continue
            (term, effect, own), rows = self._placed[name], self._rows[name]
            if len(own) > len(self.sites):
                extra = own.delete(rows)
                warn(
                    f"Not predicting {counted(len(extra), 'site')} of {name!r} that another process lacks: "
                    f"{listed(extra)}. Build every process on all of the sites."
                )
            members.append(Member(term, effect, rows, rows[observations.rows]))
        return members


def brownian_effect(network: SiteNetwork, edge_weights: EdgeWeights) -> Effect:
    """What two sites share upstream: `FlowGraph.covariance`."""
    if edge_weights is not None:
        # Predictions use the weights again, when the caller's array or function may have changed.
        dropped = None if network.dropped is None else network.dropped.index
        edge_weights = resolve_edge_weights(edge_weights, network.edge_table(), dropped).copy()
    flow = brownian_flow(network, edge_weights)
    return SharedEffect(network, edge_weights) if flow is None else FlowEffect(flow)


def _placed(source: object, name: str, edge_weights: EdgeWeights) -> tuple[Term, Effect, pd.Index]:
    if isinstance(source, Process):
        network, field = parts_of(source)
        effect = FlowEffect(field) if isinstance(field, Flow) else StraightEffect(Straight(field, len(field)))
        return Term(name, source.variance, source.range, decays=True), effect, network.sites.index
    if isinstance(source, Networked):
        network = network_of(source)
        return Term(name, relative=True), brownian_effect(network, edge_weights), network.sites.index
    if isinstance(source, Basis):
        return Term(name, relative=True), _basis_effect(source, name), source.vectors.index
    raise InputError(
        f"The process {name!r} must be a Process, a FlowGraph, a Basis or a Series of labels, not "
        f"{type(source).__name__}. A table of predictors goes in covariates=."
    )


def _basis_effect(basis: Basis, name: str) -> BasisEffect:
    eigenvalues = basis.eigenvalues.to_numpy()
    rounding = ROUNDING * np.abs(eigenvalues).max(initial=0)
    negative = eigenvalues < -rounding
    if not (eigenvalues > rounding).any():
        eigenvalues = -eigenvalues
    elif negative.any():
        warn(
            f"Left {counted(negative.sum(), 'vector')} with a negative eigenvalue out of {name!r}, since no "
            "variance is negative. Pass basis.positive(), and basis.negative() as a process of its own if wanted."
        )
    used = eigenvalues > rounding
    return BasisEffect(basis.vectors.to_numpy()[:, used] * np.sqrt(eigenvalues[used]))


def _intercepts(labels: pd.Series, name: str, observations: Observations) -> Member:
    """An independent effect for each label. A site without a label gets one that no observation has."""
    by_row, by_site = (table.iloc[:, 0] for table in observations.spread(labels, f"the labels of {name!r}"))
    if len(blank := by_row.index[by_row.isna()]):
        raise InputError(
            f"The labels of {name!r} are missing at {counted(len(blank), 'observation')}: {listed(blank)}. "
            "Fill them in, or leave those rows out of the response."
        )
    if by_row.dtype.kind == "f" and (by_row != by_row.round()).any():
        raise InputError(
            f"The Series {name!r} holds measurements, but among the processes it would label groups. "
            'Put it in covariates=, or use .astype("category") if its values are labels.'
        )
    levels = pd.Index(np.concatenate([np.asarray(by_row.unique()), np.asarray(by_site.dropna().unique())])).unique()
    levels = levels[label_order(levels)]
    of_site = levels.get_indexer(by_site).astype(np.int64)
    # Labels that differ among visits, such as years, are unknown at every site: all then share one new label.
    unknown = of_site < 0
    of_site[unknown] = len(levels) + (0 if unknown.all() else np.arange(unknown.sum()))
    count, none = max(len(levels), of_site.max() + 1), np.empty(0, dtype=np.int64)
    flow = Flow(none, none, np.empty(0), np.empty(0), np.ones(count), np.arange(count))
    return Member(Term(name), FlowEffect(flow), of_site, levels.get_indexer(by_row).astype(np.int64))
