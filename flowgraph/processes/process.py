"""`Process`: a random field on a graph, with a range and a variance that are given or left to estimate."""

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd
from scipy.linalg import lapack

from flowgraph.core.errors import InputError, counted
from flowgraph.core.memory import require_memory
from flowgraph.core.result import Result, Summary
from flowgraph.core.types import FloatArray
from flowgraph.eigen.aem import aem_basis, aem_spectrum
from flowgraph.eigen.basis import Basis
from flowgraph.eigen.decomposition import Columns
from flowgraph.eigen.network_links import network_links
from flowgraph.network.edge_weights import EdgeWeights
from flowgraph.network.site_network import Networked, SiteNetwork
from flowgraph.processes.flow import Flow
from flowgraph.processes.shares import carried_flow
from flowgraph.processes.straight import MOST_EXACT, Straight, site_places, straight_covariance


@dataclass(frozen=True, eq=False, repr=False)
class Process(Result):
    """A random field on a graph. `FlowGraph.tail_up`, `tail_down` and `euclidean` make one, for `mixed_model`.

    Attributes
    ----------
    kind : {"tail_up", "tail_down", "euclidean"}
    range, variance : float or None
        None leaves it to the model to estimate.
    flow_weights : str
        What weighs the inflows of a node, in words. It is empty if nothing has to.

    References
    ----------
    Ver Hoef and Peterson (2010). A moving average approach for spatial statistical models of stream networks. Journal
    of the American Statistical Association 105: 6–18.

    Examples
    --------
    >>> import flowgraph as fg
    >>> graph = fg.FlowGraph.from_edges([("a", "c"), ("b", "c")])
    >>> graph.tail_up([9, 16]).covariance().loc["c"].round(3).to_dict()
    {'a': 0.6, 'b': 0.8, 'c': 1.0}
    """

    kind: str
    range: float | None
    variance: float | None
    flow_weights: str
    _network: SiteNetwork
    _field: Flow | FloatArray

    def __post_init__(self) -> None:
        if self.range is not None and not (_is_number(self.range) and self.range > 0):
            raise InputError(
                f"range must be a distance above 0, in the units of the edges' lengths, not {self.range!r}. "
                "Leave it out to have it estimated."
            )
        check_variance("variance", self.variance)

    def covariance(self) -> pd.DataFrame:
        """The covariance between the sites, for a variance of 1. Without a range, a tail-up process does not decay.

        Returns
        -------
        DataFrame
            A row and a column for each site.
        """
        sites, reach = self._network.sites.index, self._known_range()
        require_memory(24 * len(sites) ** 2, f"The covariance of {len(sites):,} sites", "Take a subset of the sites.")
        if isinstance(self._field, Flow):
            values = self._field.seen_at(np.arange(len(sites))).recursion(reach).gram()
            np.minimum(values, values.T, out=values)  # The two triangles differ by rounding.
        else:
            values = straight_covariance(self._field, self._field, reach)
        return pd.DataFrame(values, sites, sites, copy=False)

    def aem(self, k: int | None = None) -> Basis:
        """The eigenvectors of the centred `covariance`: AEM that are weighted by the flow, and decay.

        Parameters
        ----------
        k : int, optional
            Compute only the leading k vectors, which needs no site-by-site matrix. For a Euclidean process at more
            than 3,000 sites they are those of its nearest-neighbour form.

        Returns
        -------
        Basis
        """
        n, reach = len(self._network.sites), self._known_range()
        root: Columns
        if isinstance(self._field, Flow):
            root = self._field.seen_at(np.arange(n)).recursion(reach)
        elif k is not None and n > MOST_EXACT:
            root = Straight(self._field, n).recursion(reach)
        else:
            root = _Root(self.covariance().to_numpy())
        return aem_basis(aem_spectrum(root, k, "auto"), self._network.once(network_links), k, scene=self._network.scene)

    def _known_range(self) -> float:
        if self.range is None and self.kind != "tail_up":
            raise InputError(
                f"Without decay a {self.kind} process is the same everywhere, so it needs a range here, in the units "
                f"of the edges' lengths: graph.{self.kind}(range=...). A fitted mixed_model has one in .ranges."
            )
        return np.inf if self.range is None else float(self.range)

    def _summary(self) -> Summary:
        facts: dict[str, object] = {"Flow weights": self.flow_weights} if self.flow_weights else {}
        for name, value in (("Range", self.range), ("Variance", self.variance)):
            facts[name] = "to be estimated" if value is None else float(value)
        return f"Process {self.kind} at {counted(len(self._network.sites), 'site')}", facts, None


def parts_of(process: Process) -> tuple[SiteNetwork, Flow | FloatArray]:
    """A process's network, and the flow along it or the places of its sites. They are no part of its public face."""
    return process._network, process._field  # noqa: SLF001


class _Root:
    """A matrix F for which FF′ is a given covariance. Pivoting allows for sites in one place."""

    def __init__(self, covariance: FloatArray) -> None:
        factor, order, rank, _ = lapack.dpstrf(covariance, lower=True)
        self._matrix = np.tril(factor)[np.argsort(order), :rank]
        self.shape: tuple[int, int] = len(covariance), rank

    def dot(self, x: FloatArray) -> FloatArray:
        return self._matrix @ x

    def transposed_dot(self, y: FloatArray) -> FloatArray:
        return self._matrix.T @ y

    def gram(self) -> FloatArray:
        return self._matrix @ self._matrix.T

    def to_dense(self) -> FloatArray:
        return self._matrix


def tail_up(
    network: SiteNetwork, flow_weights: EdgeWeights = None, reach: float | None = None, variance: float | None = None
) -> Process:
    """See `FlowGraph.tail_up`."""
    flow, words = carried_flow(network, flow_weights)
    return Process("tail_up", reach, variance, words, network, flow)


def tail_down(network: SiteNetwork, reach: float | None = None, variance: float | None = None) -> Process:
    """See `FlowGraph.tail_down`."""
    # Turning the shapes round, as `reversed` does, would take longer than all the rest.
    turned = replace(network, tails=network.heads, heads=network.tails)
    # A phylogeny has no way back, and its edges already fan out from the root as a reversed river's do.
    flow, words = carried_flow(network if network.kind.backward is None else turned)
    return Process("tail_down", reach, variance, words, network, flow)


def euclidean(network: SiteNetwork, reach: float | None = None, variance: float | None = None) -> Process:
    """See `FlowGraph.euclidean`."""
    places = site_places(network)
    if places is None:
        raise InputError(
            "A Euclidean process needs the coordinates of every site, and this graph lacks them. Build it with "
            "coordinates, or give its sites the columns x and y."
        )
    return Process("euclidean", reach, variance, "", network, places)


def natural_processes(network: SiteNetwork, flow_weights: EdgeWeights = None) -> dict[str, Process | Networked]:
    """What a bare graph stands for in a mixed model. Brownian descent is the graph itself."""
    natural: dict[str, Process | Networked] = {}
    for name in network.kind.processes:
        if name == "descent":
            natural[name] = Networked(network)
        elif name == "tail_up":
            natural[name] = tail_up(network, flow_weights)
        elif name == "tail_down":
            # On unbranched channels the two directions are one model.
            if max(degrees.max() for degrees in network.degrees) > 1:
                natural[name] = tail_down(network)
        elif site_places(network) is not None:
            natural[name] = euclidean(network)
    return natural


def check_variance(name: str, value: float | None) -> None:
    """Refuse a variance that is neither None nor a finite number of 0 or more."""
    if value is not None and not (_is_number(value) and 0 <= value < np.inf):
        raise InputError(f"{name} must be a number of 0 or more, not {value!r}. Leave it out to have it estimated.")


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
