"""The flags, in the groups that the commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]


def _flag(panel: str, metavar: str | None, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel)


_SITES, _RIVER, _OTHER = "Sites", "A river", "Other sources of direction"
_TABLES, _MODEL = "Tables", "The model"


@dataclass(frozen=True)
class Flowlines:
    sites: Annotated[Path | None, _flag(_SITES, "FILE", "Points, or a table with x and y or lon and lat.")] = None
    site_id: Annotated[str | None, _flag(_SITES, "COLUMN", "The column of site labels, in every file with it.")] = None
    sites_sheet: Annotated[str | None, _flag(_SITES, "NAME", "The sites' sheet or layer, if there are several.")] = None
    streams: Annotated[Path | None, _flag(_RIVER, "FILE", "Flowlines: GeoPackage, Shapefile, GeoJSON…")] = None
    layer: Annotated[str | None, _flag(_RIVER, "NAME", "The layer of flowlines, if there are several.")] = None
    flow: Annotated[
        Literal["auto", "as_drawn", "reversed"] | None, _flag(_RIVER, None, "Which way the lines run; auto by default.")
    ] = None
    outlet: Annotated[
        list[str] | None, _flag(_RIVER, "X,Y", "Orient the lines to this point, site or file of points. Repeatable.")
    ] = None
    tolerance: Annotated[float | None, _flag(_RIVER, "METRES", "Close gaps between lines up to this size.")] = None
    max_snap: Annotated[float | None, _flag(_RIVER, "METRES", "The farthest that a site may be from a line.")] = None


@dataclass(frozen=True)
class Source:
    edges: Annotated[Path | None, _flag(_OTHER, "FILE", "A table of edges: source, target, length.")] = None
    tree: Annotated[Path | None, _flag(_OTHER, "FILE", "A phylogeny: Newick, extended Newick or Nexus.")] = None
    which: Annotated[str | None, _flag(_OTHER, "NAME", "Which tree of several: its name, or position from 0.")] = None
    currents: Annotated[Path | None, _flag(_OTHER, "FILE", "Currents or winds: NetCDF, or a table of vectors.")] = None
    u: Annotated[str | None, _flag(_OTHER, "NAME", "The eastward component, if it is not found.")] = None
    v: Annotated[str | None, _flag(_OTHER, "NAME", "The northward component, if it is not found.")] = None
    depth: Annotated[float | None, _flag(_OTHER, "DEPTH", "The depth of the currents; the surface by default.")] = None
    max_angle: Annotated[float | None, _flag(_OTHER, "DEGREES", "Between a link and the current; 60 by default.")] = (
        None
    )
    azimuth: Annotated[float | None, _flag(_OTHER, "DEGREES", "One direction, clockwise from north.")] = None
    lateral: Annotated[
        Literal["drop", "separate"] | None, _flag(_OTHER, None, "Links square to the azimuth; drop by default.")
    ] = None
    neighbors: Annotated[str | None, _flag(_OTHER, "RULE", "For currents or an azimuth: delaunay, queen…")] = None
    connectivity: Annotated[Path | None, _flag(_OTHER, "FILE", "A matrix of transport from row to column.")] = None
    threshold: Annotated[
        float | None, _flag(_OTHER, "NUMBER", "The transport that an edge must exceed, or the longest distance link.")
    ] = None
    time: Annotated[
        str | None, _flag(_OTHER, "TEXT", "A column or file of dates: a time series. With --currents, the period.")
    ] = None
    cycles: Annotated[Literal["raise", "keep", "break"] | None, _flag(_OTHER, None, "What to do with cycles.")] = None


@dataclass(frozen=True)
class Tables:
    response: Annotated[Path | None, _flag(_TABLES, "FILE", "What to explain: a row for each site.")] = None
    columns: Annotated[
        list[str] | None, _flag(_TABLES, "A,B", "Its columns. Without --response, columns of the sites.")
    ] = None
    transform: Annotated[
        Literal["hellinger", "standardize", "none"], _flag(_TABLES, None, "Use hellinger for abundances.")
    ] = "none"
    env: Annotated[Path | None, _flag(_TABLES, "FILE", "The habitat: a row for each site.")] = None
    env_columns: Annotated[
        list[str] | None, _flag(_TABLES, "A,B", "Its columns. Without --env, of the response or the sites.")
    ] = None
    sheet: Annotated[str | None, _flag(_TABLES, "NAME", "The response's sheet in a workbook.")] = None
    env_sheet: Annotated[str | None, _flag(_TABLES, "NAME", "The habitat's sheet in a workbook.")] = None
    encoding: Annotated[str | None, _flag(_TABLES, "NAME", "The text files' encoding, if it cannot be told.")] = None
    decimal: Annotated[Literal[".", ","] | None, _flag(_TABLES, None, "The decimal mark, if it cannot be told.")] = None


@dataclass(frozen=True)
class Processes:
    process: Annotated[
        Literal["downstream", "upstream", "both", "symmetric", "all"] | None,
        _flag(_MODEL, None, "Both directions by default; symmetric ignores direction."),
    ] = None
    edge_weights: Annotated[
        str | None,
        _flag(_MODEL, "NAME", "none (run's default), sqrt_length (predict's), length, inverse_length, or a column."),
    ] = None


@dataclass(frozen=True)
class Modelling:
    method: Annotated[
        Literal["forward", "maxt", "mir", "classic", "aicc"], _flag(_MODEL, None, "How eigenvectors are selected.")
    ] = "forward"
    k: Annotated[int | None, _flag(_MODEL, "N", "Only the N leading eigenvectors, for very many sites.")] = None
    alpha: Annotated[float, _flag(_MODEL, "P", "The level of significance.")] = 0.05
    permutations: Annotated[int, _flag(_MODEL, "N", "Permutations for each test.")] = 999
    seed: Annotated[int, _flag(_MODEL, "N", "The seed of the permutations.")] = 0
    jobs: Annotated[int | None, _flag(_MODEL, "N", "Worker processes; -1 for all cores. Changes no result.")] = None


GROUPS = (Flowlines, Source, Tables, Processes, Modelling)
