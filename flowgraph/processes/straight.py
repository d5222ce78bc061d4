"""A field that fades with straight distance: exact as a matrix, or sparse by nearest neighbours."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import KDTree, distance

from flowgraph.core.tolerances import LAST_DIGITS
from flowgraph.core.types import FloatArray, IntArray
from flowgraph.network.order import inverse_permutation, sorted_by
from flowgraph.network.site_network import SiteNetwork
from flowgraph.processes.recursion import Recursion

MOST_EXACT = 3_000
"""With more points than this, the nearest-neighbour form stands in for the exact matrix."""
_EARTH_RADIUS = 6_371_008.8
_NEIGHBOURS = 10
_KNOTS = 5_000
# With very many places, the cost lies in the links from each to its knots, so there are fewer: fewest where a place
# holds data, since those links enter the precision.
_MANY_PLACES, _FEW_NEIGHBOURS, _FEWEST_NEIGHBOURS = 20_000, 5, 3


def site_places(network: SiteNetwork) -> FloatArray | None:
    """Coordinates in which distances are straight and in the units of the edges, or None if a site has none.

    Longitude and latitude become points on a sphere: the chords between them always give a valid covariance.
    """
    xy = network.site_xy
    if xy is None and {"x", "y"} <= set(network.sites.columns):
        xy = network.sites[["x", "y"]].apply(pd.to_numeric, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    if xy is None or not np.isfinite(xy).all():
        return None
    if network.geographic:
        lon, lat = np.radians(xy.T)
        return _EARTH_RADIUS * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    if network.kind.metric and network.crs is not None:
        return xy * network.crs.axis_info[0].unit_conversion_factor
    return np.asarray(xy, dtype=np.float64)


def straight_covariance(first: FloatArray, second: FloatArray, reach: float) -> FloatArray:
    """exp(−distance / reach) between two sets of places."""
    values = distance.cdist(first, second)
    values *= -1 / reach
    return np.exp(values, out=values)


@dataclass(frozen=True, eq=False)
class Straight:
    """The nearest-neighbour form of the field at `places`, of which the first `observed` hold data.

    Knots are spread evenly over the observed places. Each knot is kriged from the nearest earlier ones, and any other
    place from the nearest knots (Vecchia 1988; Datta et al. 2016).
    """

    places: FloatArray
    observed: int

    @property
    def extent(self) -> float:
        return float(np.linalg.norm(np.ptp(self.places[: self.observed], axis=0))) or 1.0

    def recursion(self, reach: float) -> Recursion:
        from flowgraph.processes.sweeps import krige

        starts, parents, nodes, at, hanging = self._pattern
        return Recursion(starts, parents, *krige(starts, parents, nodes, float(reach), LAST_DIGITS), at, hanging)

    @cached_property
    def _pattern(self) -> tuple[IntArray, IntArray, FloatArray, IntArray, int]:
        # Sorted places make the choice of knots independent of the order of the rows.
        order = sorted_by(*self.places.T[::-1])
        places = self.places.take(order, axis=0)
        is_new = np.append(True, np.diff(places, axis=0).any(axis=1))
        places, place_of = places.compress(is_new, axis=0), np.empty(len(order), dtype=np.int64)
        place_of[order] = np.cumsum(is_new) - 1
        is_seen = np.bincount(place_of[: self.observed], minlength=len(places)) > 0
        seen = np.flatnonzero(is_seen)
        many = len(seen) > _MANY_PLACES
        candidates = np.random.default_rng(0).choice(seen, _MANY_PLACES, replace=False) if many else seen
        chosen, earlier = _spread(places[candidates], _KNOTS)
        knots, unseen = candidates[chosen], np.flatnonzero(~is_seen)
        is_seen[knots] = False
        tree, others = KDTree(places[knots]), np.flatnonzero(is_seen)
        parents, counts = [*earlier], [np.array([len(each) for each in earlier])]
        for group, count in (
            (others, _FEWEST_NEIGHBOURS if many else _NEIGHBOURS),
            (unseen, _FEW_NEIGHBOURS if len(unseen) > _MANY_PLACES else _NEIGHBOURS),
        ):
            parents.append(
                np.ravel(
                    tree.query(places[group], min(count, len(knots)), workers=-1 if len(group) > _MANY_PLACES else 1)[1]
                )
            )
            counts.append(np.full(len(group), min(count, len(knots))))
        nodes = np.concatenate([knots, others, unseen])
        starts, at = np.append(0, np.cumsum(np.concatenate(counts))), inverse_permutation(nodes)[place_of]
        return starts, np.concatenate(parents).astype(np.int64), places[nodes], at, len(unseen)


def _spread(places: FloatArray, most: int) -> tuple[IntArray, list[IntArray]]:
    """Places in turn, each the farthest from those before it, and the nearest few of those for each."""
    chosen, earlier = np.zeros(min(most, len(places)), dtype=np.int64), []
    gaps = np.full(len(places), np.inf)
    for turn in range(len(chosen)):
        chosen[turn] = gaps.argmax()
        away = distance.cdist(places[chosen[turn]][None], places)[0]
        before = away[chosen[:turn]]
        earlier.append(np.argpartition(before, _NEIGHBOURS)[:_NEIGHBOURS] if turn > _NEIGHBOURS else np.arange(turn))
        np.minimum(gaps, away, out=gaps)
    return chosen, earlier
