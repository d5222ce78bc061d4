"""A graph or a basis as a covariance between sites, of which only the needed block is ever formed."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd

from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.types import FloatArray, IntArray
from flowgraph.eigen.basis import Basis
from flowgraph.network.edge_weights import resolve_edge_weights
from flowgraph.network.site_edge_matrix import Coding
from flowgraph.network.site_network import network_of
from flowgraph.plot.scene import Scene
from flowgraph.tables.labels import match_labels

NOISE = "noise"


class Process(Protocol):
    @property
    def sites(self) -> pd.Index: ...

    def block(self, rows: IntArray, columns: IntArray) -> tuple[FloatArray, FloatArray]:
        """The covariance between the sites at these positions, and the variance of each row's site."""


class GraphProcess:
    """What two sites share upstream."""

    def __init__(self, graph: Any, edge_weights: Any) -> None:
        if edge_weights is not None and not isinstance(edge_weights, str):
            # Predictions use the weights again, when the caller's array or function may have changed.
            edge_weights = resolve_edge_weights(edge_weights, graph.edges, graph.dropped_edges.index).copy()
        self.graph, self.edge_weights = graph, edge_weights
        self.sites: pd.Index = graph.sites.index

    def block(self, rows: IntArray, columns: IntArray) -> tuple[FloatArray, FloatArray]:
        part = self.graph.subset(self.sites[np.concatenate([rows, np.setdiff1d(columns, rows)])])
        shared = part.covariance(self.edge_weights, columns=self.sites[columns]).to_numpy()
        return shared[: len(rows)], network_of(part).once(Coding).influence(self.edge_weights, None).diagonal()[
            : len(rows)
        ]


class BasisProcess:
    """Σ λvv′ over the vectors, so that broad patterns are shrunk least."""

    def __init__(self, basis: Basis, name: str) -> None:
        eigenvalues = basis.eigenvalues.to_numpy()
        rounding = 1e-12 * np.abs(eigenvalues).max(initial=0)
        negative = eigenvalues < -rounding
        if not (eigenvalues > rounding).any():
            eigenvalues = -eigenvalues
        elif negative.any():
            warn(
                f"Left {counted(negative.sum(), 'vector')} with a negative eigenvalue out of {name!r}, since no "
                "variance is negative. Pass basis.positive(), and basis.negative() as a process of its own if wanted."
            )
        used = eigenvalues > rounding
        self._scores = basis.vectors.to_numpy()[:, used] * np.sqrt(eigenvalues[used])
        self.sites: pd.Index = basis.vectors.index

    def block(self, rows: IntArray, columns: IntArray) -> tuple[FloatArray, FloatArray]:
        scores = self._scores[rows]
        return scores @ self._scores[columns].T, np.einsum("ij,ij->i", scores, scores)


class Processes:
    """Named processes on the sites that they all have, in the order of the first."""

    def __init__(self, given: Mapping[str, Any], edge_weights: Any) -> None:
        if not isinstance(given, Mapping) or not given:
            raise InputError('Give the processes by name, as in {"downstream": river, "upstream": river.reverse()}.')
        if NOISE in given:
            raise InputError(f"{NOISE!r} is the name of the variance that no process explains. Choose another.")
        self.names = list(given)
        self._members = [_process(source, name, edge_weights) for name, source in given.items()]
        first = next(iter(given.values()))
        self.scene: Scene = first._scene if isinstance(first, Basis) else network_of(first).scene
        first = self._members[0].sites
        rows = np.array([match_labels(first, member.sites) for member in self._members])
        shared = (rows >= 0).all(axis=0)
        self.sites, self._rows = first[shared], rows[:, shared]

    def lacking(self, labels: pd.Index) -> list[str]:
        """The names of the processes that do not have all of these sites."""
        members = zip(self.names, self._members, strict=True)
        return [name for name, member in members if (match_labels(labels, member.sites) < 0).any()]

    def warn_of_unshared_sites(self) -> None:
        for name, member in zip(self.names, self._members, strict=True):
            if len(member.sites) > len(self.sites):
                extra = member.sites[match_labels(member.sites, self.sites) < 0]
                warn(
                    f"Not predicting {counted(len(extra), 'site')} of {name!r} that another process lacks: "
                    f"{listed(extra)}. Build every process on all of the sites."
                )

    def blocks(self, rows: IntArray, columns: IntArray) -> list[tuple[FloatArray, FloatArray]]:
        """Each process's `block`, for positions in `sites`."""
        return [member.block(own[rows], own[columns]) for member, own in zip(self._members, self._rows, strict=True)]


def _process(source: Any, name: str, edge_weights: Any) -> Process:
    if isinstance(source, Basis):
        return BasisProcess(source, name)
    if not hasattr(source, "covariance"):
        raise InputError(
            f"The process {name!r} must be a FlowGraph or a Basis, not {type(source).__name__}. "
            "A table of predictors goes in covariates=."
        )
    return GraphProcess(source, edge_weights)
