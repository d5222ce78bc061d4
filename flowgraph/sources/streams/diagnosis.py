"""What a graph of these flowlines would be, and where the map has problems."""

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from flowgraph.core.errors import counted, listed
from flowgraph.core.result import Result, Summary
from flowgraph.core.types import Flowlines, Outlets, Places
from flowgraph.network.cycles import find_cycles
from flowgraph.sources.streams.build import Options, Survey, survey_streams
from flowgraph.sources.streams.findings import Finding, place
from flowgraph.sources.streams.geometry import ranges
from flowgraph.sources.streams.linework import Linework
from flowgraph.sources.streams.sites import as_geotable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Result):
    """What `check_streams` found. Print it to read the report.

    Attributes
    ----------
    n_basins, n_sources, n_outlets
        The counts in the graph that `FlowGraph.from_streams` builds with the same options.
    n_cycles
        The number of separate places where the flow goes round in a circle.
    tolerance, max_snap
        The limits that were applied, in metres, or in map units if the lines have no CRS.
    snap_distances
        Each site's distance from its line. Empty when no sites were given.
    problems
        A point for each problem, with its `kind`, its `size` (a distance or a length) and a `message`. A problem of
        the whole map, or of an empty line, has no geometry.
    ok
        False when `FlowGraph.from_streams` would refuse the input: a site is too far, or there is a cycle.
    """

    n_basins: int
    n_sources: int
    n_outlets: int
    n_cycles: int
    tolerance: float
    max_snap: float
    snap_distances: pd.Series
    problems: gpd.GeoDataFrame
    ok: bool
    _facts: dict[str, str]
    _summaries: tuple[tuple[str, str], ...]
    _lines: Callable[[], np.ndarray]
    _subject: str = "Flowline"

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the lines as they would flow, and mark the problem places.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from flowgraph.plot.overlays import draw_diagnosis

        problems = self.problems
        places = np.column_stack([problems.geometry.x, problems.geometry.y])
        geographic = problems.crs is not None and problems.crs.is_geographic
        return draw_diagnosis(self._lines(), places, problems["kind"], geographic=geographic, ax=ax)

    def __repr__(self) -> str:
        lines = [self._title(), *(f"  {name + ':':<11}{value}" for name, value in self._facts.items())]
        for kind, summary in self._summaries:
            lines += ["", textwrap.fill(f"{kind}: {summary}", 100, subsequent_indent="  ", break_on_hyphens=False)]
        return "\n".join(lines)

    def _summary(self) -> Summary:
        return self._title(), self._facts | dict(self._summaries), None

    def _title(self) -> str:
        if not self._summaries:
            return f"{self._subject} check: no problems found"
        verdict = "a graph can be built" if self.ok else "no graph can be built as it stands"
        return f"{self._subject} check: {counted(len(self._summaries), 'kind')} of problem; {verdict}"


def check_streams(
    lines: Flowlines,
    sites: Places | None = None,
    *,
    layer: str | None = None,
    site_id: str | None = None,
    flow: str = "auto",
    outlet: "Outlets | None" = None,
    tolerance: float | None = None,
    max_snap: float | None = None,
    snap_by: str | None = None,
) -> Diagnosis:
    """Report what `FlowGraph.from_streams` would make of these flowlines, and where they have problems.

    Cycles and far sites are reported, not raised, and nothing gives a warning that the report holds.

    Parameters
    ----------
    lines, sites, layer, site_id, flow, outlet, tolerance, max_snap, snap_by
        As for `FlowGraph.from_streams`.

    Returns
    -------
    Diagnosis
        The counts, the snap distances and a GeoDataFrame of the problem places.

    Examples
    --------
    >>> import flowgraph as fg
    >>> doubs = fg.datasets.doubs()
    >>> diagnosis = fg.check_streams(doubs.streams, doubs.sites)
    >>> diagnosis.n_basins, diagnosis.n_sources, diagnosis.n_outlets, len(diagnosis.problems)
    (1, 13, 1, 0)
    """
    survey = survey_streams(lines, sites, Options(layer, site_id, flow, outlet, tolerance, max_snap, snap_by))
    linework, ruler = survey.linework, survey.linework.shapes.ruler
    cycles = find_cycles(linework.n_nodes, linework.tails, linework.heads)
    findings = [*survey.findings, _about_cycles(survey, cycles)] if cycles else survey.findings
    findings = sorted(findings, key=lambda finding: not finding.fatal)
    n_basins = len(np.unique(linework.basins[linework.starts]))
    n_sources, n_outlets = int(linework.is_source.sum()), int(linework.is_outlet.sum())
    distances = survey.snap_distances

    counts = {"basin": n_basins, "source": n_sources, "outlet": n_outlets, "cycle": len(cycles)}
    facts = {
        "Lines": f"{len(survey.table):,}, of total length {ruler.amount(linework.shapes.lengths.sum())}",
        "CRS": "none" if ruler.crs is None else ruler.crs.name,
        "Network": ", ".join(counted(count, noun) for noun, count in counts.items()),
        "Outlets": _main_outlets(linework),
        "Flow": survey.direction,
        "Tolerance": ruler.amount(survey.limits.tolerance),
    }
    if len(distances):
        n_held = len(np.unique(linework.basins[survey.site_nodes]))
        facts["Sites"] = f"{len(distances):,}, in {counted(n_held, 'basin')}"
        facts["Snapped"] = (
            f"median {ruler.amount(round(distances.median(), 6))}, farthest {ruler.amount(round(distances.max(), 6))} "
            f"({distances.index[distances.argmax()]}), max_snap {ruler.amount(survey.limits.max_snap)}"
        )
    return Diagnosis(
        n_basins=n_basins,
        n_sources=n_sources,
        n_outlets=n_outlets,
        n_cycles=len(cycles),
        tolerance=survey.limits.tolerance,
        max_snap=survey.limits.max_snap,
        snap_distances=distances,
        problems=problem_places(findings, ruler.crs),
        ok=not any(finding.fatal for finding in findings),
        _facts=facts,
        _summaries=tuple((finding.kind[0].upper() + finding.kind[1:], finding.summary) for finding in findings),
        _lines=partial(_flowing_lines, linework),
    )


def _flowing_lines(linework: Linework) -> np.ndarray:
    shapes = linework.shapes
    counts = shapes.last - shapes.first + 1
    lines = shapely.linestrings(shapes.xy[ranges(shapes.first, counts)], indices=np.arange(len(counts)).repeat(counts))
    lines[linework.turned] = shapely.reverse(lines[linework.turned])
    return lines


def _about_cycles(survey: Survey, cycles: Sequence[np.ndarray]) -> Finding:
    linework = survey.linework
    xy = linework.node_xy[linework.tails[[cycle[0] for cycle in cycles]]]
    lengths = np.array([linework.shapes.lengths[cycle].sum() for cycle in cycles])
    members = pd.Index([f"lines {listed(survey.table.index[linework.rows[cycle]].unique(), 8)}" for cycle in cycles])
    shown = "; ".join(f"{names} at {place(point)}" for names, point in zip(members[:3], xy, strict=False))
    summary = (
        f"The flow goes round in a circle at {counted(len(cycles), 'place')}: {shown}"
        f"{'; and more' if len(cycles) > 3 else ''}. A line in each is probably drawn backwards. Correct it, give "
        'outlet= to have it turned, or build the graph with cycles="break" or cycles="keep".'
    )
    return Finding("cycle", summary, "the flow goes round in a circle", xy, lengths, members, fatal=True)


def _main_outlets(linework: Linework) -> str:
    """The places of the outlets of the largest basins."""
    outlets = np.flatnonzero(linework.is_outlet)
    sizes = np.bincount(linework.basins[linework.starts], linework.shapes.lengths)[linework.basins[outlets]]
    outlets = outlets[np.argsort(-sizes, kind="stable")]
    return listed([*map(place, linework.node_xy[outlets[:3]]), *outlets[3:]], 3) or "none"


def problem_places(findings: Sequence[Finding], crs: CRS | None) -> gpd.GeoDataFrame:
    """A point for each place of each finding."""
    kinds, messages, sizes, places = [], [], [np.empty(0)], [np.empty((0, 2))]
    for finding in findings:
        n_places = len(finding.xy)
        kinds += [finding.kind] * max(n_places, 1)
        sizes.append(finding.sizes if n_places else np.zeros(1))
        places.append(finding.xy if n_places else np.full((1, 2), np.nan))
        if finding.labels is None:
            messages += [finding.note] * n_places or [finding.summary]
        else:
            messages += [f"{label}: {finding.note}" for label in finding.labels]
    table = pd.DataFrame({"kind": kinds, "size": np.concatenate(sizes), "message": messages})
    return as_geotable(table.astype({"kind": str, "message": str}), np.concatenate(places), crs)
