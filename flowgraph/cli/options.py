"""The flags, in the groups that the commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer.models import OptionInfo

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]


def _flag(panel: str, metavar: str | None, text: str, *names: str) -> OptionInfo:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel)


_SITES, _RIVER, _TERRAIN = "Sites", "A river, from flowlines", "A river, from terrain"
_CURRENTS, _TREE, _OTHER = "Currents or winds", "A phylogeny", "Other sources of direction"
_TABLES, _LONG, _MODEL = "The response and the habitat", "Laboratory exports and other long tables", "The model"


@dataclass(frozen=True)
class River:
    sites: Annotated[Path | None, _flag(_SITES, "FILE", "Points, or a table with x and y or lon and lat.")] = None
    site_id: Annotated[str | None, _flag(_SITES, "COLUMN", "The column of site labels, in every file with it.")] = None
    sites_sheet: Annotated[str | None, _flag(_SITES, "NAME", "The sites' sheet or layer, if there are several.")] = None
    max_snap: Annotated[float | None, _flag(_SITES, "METRES", "The farthest that a site may be from a stream.")] = None
    streams: Annotated[Path | None, _flag(_RIVER, "FILE", "GeoPackage, Shapefile, GeoJSON… or a .ssn folder.")] = None
    layer: Annotated[str | None, _flag(_RIVER, "NAME", "The layer of flowlines, if there are several.")] = None
    flow: Annotated[
        Literal["auto", "as_drawn", "reversed"] | None,
        _flag(_RIVER, "WAY", "Which way the lines run: auto (the default), as_drawn or reversed."),
    ] = None
    outlet: Annotated[
        list[str] | None, _flag(_RIVER, "X,Y", "Where the river ends: a point, a site or a file of points. Repeatable.")
    ] = None
    tolerance: Annotated[float | None, _flag(_RIVER, "METRES", "Close gaps between lines up to this size.")] = None
    snap_by: Annotated[
        str | None, _flag(_RIVER, "COLUMN", "The sites' column that says which line each is on, or: distance.")
    ] = None
    terrain: Annotated[
        Path | None, _flag(_TERRAIN, "FILE", "Elevations or D8 flow directions: GeoTIFF or ESRI ASCII.")
    ] = None
    kind: Annotated[
        Literal["auto", "elevation", "esri", "taudem", "ldd"] | None,
        _flag(_TERRAIN, "KIND", "What it holds: auto (the default), elevation, or the D8 codes esri, taudem or ldd."),
    ] = None
    min_area: Annotated[
        float | None, _flag(_TERRAIN, "KM2", "The area that starts a stream. By default every site gets one.")
    ] = None
    upstream: Annotated[
        list[str] | None,
        _flag(
            _TERRAIN,
            "FILE",
            "A raster, or a column of the flowlines, whose mean or class shares above each site join the habitat. "
            "Repeatable.",
        ),
    ] = None


@dataclass(frozen=True)
class Source:
    currents: Annotated[
        list[Path] | None, _flag(_CURRENTS, "FILE", "NetCDF, or a table of vectors. Repeat it for several files.")
    ] = None
    u: Annotated[str | None, _flag(_CURRENTS, "NAME", "The eastward component, if it is not found.")] = None
    v: Annotated[str | None, _flag(_CURRENTS, "NAME", "The northward component, if it is not found.")] = None
    vectors: Annotated[
        Literal["earth", "grid"] | None,
        _flag(_CURRENTS, "FRAME", "earth if u and v point east and north; grid if along the grid's axes."),
    ] = None
    depth: Annotated[float | None, _flag(_CURRENTS, "DEPTH", "The depth to read; the surface by default.")] = None
    pick: Annotated[str | None, _flag(_CURRENTS, "DIM:N", "Positions from 0 on other axes, such as member:0.")] = None
    land: Annotated[str | None, _flag(_CURRENTS, "NAME:N", "A variable and its value on land, such as mask:0.")] = None
    flagged: Annotated[
        Literal["drop", "keep"] | None,
        _flag(_CURRENTS, "ACTION", "Vectors that fail the file's quality flags: drop (the default) or keep."),
    ] = None
    max_angle: Annotated[
        float | None, _flag(_CURRENTS, "DEGREES", "Between a link and the current; 60 by default.")
    ] = None
    tree: Annotated[Path | None, _flag(_TREE, "FILE", "Newick, extended Newick or Nexus.")] = None
    which: Annotated[str | None, _flag(_TREE, "NAME", "Which tree of several: its name, or position from 0.")] = None
    root: Annotated[
        str | None, _flag(_TREE, "A,B", "The tips of the outgroup; midpoint; or written, to keep the root.")
    ] = None
    edges: Annotated[Path | None, _flag(_OTHER, "FILE", "A table of edges: source, target, length.")] = None
    azimuth: Annotated[float | None, _flag(_OTHER, "DEGREES", "One direction, clockwise from north.")] = None
    lateral: Annotated[
        Literal["drop", "separate"] | None,
        _flag(_OTHER, "ACTION", "Links square to the azimuth: drop (the default) or separate."),
    ] = None
    neighbors: Annotated[str | None, _flag(_OTHER, "RULE", "For currents or an azimuth: delaunay, queen…")] = None
    connectivity: Annotated[Path | None, _flag(_OTHER, "FILE", "A matrix of transport from row to column.")] = None
    threshold: Annotated[
        float | None, _flag(_OTHER, "NUMBER", "The transport that an edge must exceed, or the longest distance link.")
    ] = None
    time: Annotated[
        str | None, _flag(_OTHER, "TEXT", "A column or file of dates: a time series. With --currents, the period.")
    ] = None
    cycles: Annotated[
        Literal["raise", "keep", "break"] | None,
        _flag(_OTHER, "ACTION", "What to do where any flow runs in a circle: raise an error, keep or break."),
    ] = None


@dataclass(frozen=True)
class Tables:
    response: Annotated[Path | None, _flag(_TABLES, "FILE", "What was measured: a row for each site.")] = None
    columns: Annotated[
        list[str] | None, _flag(_TABLES, "A,B", "Its columns. Without --response, columns of the sites.")
    ] = None
    transform: Annotated[
        Literal["hellinger", "standardize", "none"],
        _flag(_TABLES, "NAME", "hellinger for abundances, standardize for columns in different units, or none."),
    ] = "none"
    env: Annotated[Path | None, _flag(_TABLES, "FILE", "The habitat: a row for each site.")] = None
    env_columns: Annotated[
        list[str] | None, _flag(_TABLES, "A,B", "Its columns. Without --env, of the response or the sites.")
    ] = None
    sheet: Annotated[str | None, _flag(_TABLES, "NAME", "The response's sheet in a workbook.")] = None
    env_sheet: Annotated[str | None, _flag(_TABLES, "NAME", "The habitat's sheet in a workbook.")] = None
    encoding: Annotated[str | None, _flag(_TABLES, "NAME", "The text files' encoding, if it cannot be told.")] = None
    decimal: Annotated[
        Literal[".", ","] | None, _flag(_TABLES, "MARK", "The decimal point or comma, if it cannot be told.")
    ] = None
    transpose: Annotated[bool, _flag(_TABLES, None, "The response has a column for each site.", "--transpose")] = False
    names_from: Annotated[
        list[str] | None, _flag(_LONG, "COLUMN", "The column that names each row's variable. Repeatable.")
    ] = None
    values_from: Annotated[str | None, _flag(_LONG, "COLUMN", "The column that holds the values.")] = None
    aggregate: Annotated[
        Literal["mean", "median", "sum"] | None,
        _flag(_LONG, "HOW", "Join the repeated rows of a site by their mean, median or sum."),
    ] = None
    below_limit: Annotated[
        Literal["half", "limit", "zero"] | None, _flag(_LONG, "HOW", "Take <0.05 as half the limit, the limit or zero.")
    ] = None
    absent_as_zero: Annotated[
        bool, _flag(_LONG, None, "A variable with no row at a site is 0 there, as a taxon is.", "--absent-as-zero")
    ] = False


Process = Literal["downstream", "upstream", "both", "symmetric", "all"]
FlowWeights = Annotated[
    str | None, _flag(_MODEL, "COLUMN", "The edges' discharge or drainage area, if it is not found by its name.")
]
Jobs = Annotated[int | None, _flag(_MODEL, "N", "Worker processes; -1 for all cores. Changes no result.")]


@dataclass(frozen=True)
class Modelling:
    flow_weights: FlowWeights = None
    process: Annotated[
        Process | None,
        _flag(_MODEL, "NAME", "The eigenvectors: downstream, upstream, both (the default), symmetric or all."),
    ] = None
    edge_weights: Annotated[
        str | None,
        _flag(_MODEL, "NAME", "Theirs: none (the default), sqrt_length, length, inverse_length or a column."),
    ] = None
    method: Annotated[
        Literal["forward", "maxt", "mir", "classic", "aicc"],
        _flag(_MODEL, "NAME", "How they are selected: forward, maxt, mir, classic or aicc."),
    ] = "forward"
    k: Annotated[int | None, _flag(_MODEL, "N", "Only the N leading eigenvectors, for very many sites.")] = None
    alpha: Annotated[float, _flag(_MODEL, "P", "The level of significance.")] = 0.05
    permutations: Annotated[int, _flag(_MODEL, "N", "Permutations or simulations for each test.")] = 999
    seed: Annotated[int, _flag(_MODEL, "N", "The seed of all that is random.")] = 0
    jobs: Jobs = None


@dataclass(frozen=True)
class Predicting:
    at: Annotated[Path | None, _flag(_MODEL, "FILE", "The points to predict. By default, every reach.")] = None
    family: Annotated[
        Literal["gaussian", "poisson", "negative_binomial", "binomial"],
        _flag(
            _MODEL,
            "NAME",
            "gaussian for measurements, poisson or negative_binomial for counts, binomial for presences.",
        ),
    ] = "gaussian"
    trials: Annotated[
        str | None, _flag(_MODEL, "COLUMN", "For binomial successes: the number of trials, or the column with it.")
    ] = None
    flow_weights: FlowWeights = None
    process: Annotated[
        Process | None,
        _flag(_MODEL, "NAME", "Use Brownian motion along the edges: downstream, upstream, both, symmetric or all."),
    ] = None
    edge_weights: Annotated[
        str | None,
        _flag(_MODEL, "NAME", "Its weights: sqrt_length (the default), none, length, inverse_length or a column."),
    ] = None
    jobs: Jobs = None


GROUPS = (River, Source, Tables, Modelling, Predicting)
