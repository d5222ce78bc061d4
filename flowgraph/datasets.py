"""The example data. Their sources and terms are in the README of `folder()`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from flowgraph.core.result import Result, Summary
from flowgraph.tables.read import read_table

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from xarray import Dataset

__all__ = ["bryce", "carnivores", "doubs", "folder", "jacksboro", "mites", "trade_winds"]


def folder() -> Path:
    """The folder of the example files.

    Returns
    -------
    Path
        It has a folder for each example, and a README with their sources and terms.
    """
    package = Path(__file__).parent
    # An installed package carries the data; in a checkout they lie beside it.
    return package / "data" if (package / "data").is_dir() else package.parent / "data"


class _Example(Result):
    def _summary(self) -> Summary:
        parts = [
            f".{name} ({len(part)} × {part.shape[1]})" if isinstance(part, pd.DataFrame) else f".{name}"
            for name, part in vars(self).items()
        ]
        return f"{type(self).__name__.lstrip('_')} data: {', '.join(parts)}", {}, None


@dataclass(frozen=True, repr=False)
class _Doubs(_Example):
    streams: "GeoDataFrame"
    sites: pd.DataFrame
    fish: pd.DataFrame
    environment: pd.DataFrame


@dataclass(frozen=True, repr=False)
class _Mites(_Example):
    sites: pd.DataFrame
    species: pd.DataFrame
    environment: pd.DataFrame


@dataclass(frozen=True, repr=False)
class _Bryce(_Example):
    sites: pd.DataFrame
    plants: pd.DataFrame


@dataclass(frozen=True, repr=False)
class _Carnivores(_Example):
    tree: str
    traits: pd.DataFrame


@dataclass(frozen=True, repr=False)
class _Jacksboro(_Example):
    dem: Path
    land_cover: Path
    sites: pd.DataFrame
    lab: Path


def _tables(example: str, *names: str) -> list[pd.DataFrame]:
    return [read_table(folder() / example / f"{name}.csv") for name in names]


def doubs() -> _Doubs:
    """Fish and their habitat at 92 sites of the Doubs basin, in the French Jura.

    Returns
    -------
    streams : GeoDataFrame
        Schematic flowlines, drawn with the flow, without a CRS.
    sites, fish, environment : DataFrame
        A row for each site. Like `streams`, they are attributes of the result.

    References
    ----------
    Verneaux (1973). Cours d'eau de Franche-Comté (Massif du Jura). Recherches écologiques sur le réseau hydrographique
    du Doubs. Thesis, Besançon.

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.datasets.doubs().fish.shape
    (92, 19)
    """
    from flowgraph.tables.geofile import read_geofile

    return _Doubs(read_geofile(folder() / "doubs" / "streams.gpkg"), *_tables("doubs", "sites", "fish", "environment"))


def mites() -> _Mites:
    """Oribatid mites in 70 moss cores.

    Returns
    -------
    sites, species, environment : DataFrame
        A row for each core, as attributes of the result.

    References
    ----------
    Borcard, Legendre and Drapeau (1992). Partialling out the spatial component of ecological variation. Ecology 73:
    1045-1055.
    """
    return _Mites(*_tables("mites", "sites", "species", "environment"))


def bryce() -> _Bryce:
    """Plant cover in 159 plots of Bryce Canyon, from the R package labdsv.

    Returns
    -------
    sites, plants : DataFrame
        A row for each plot, as attributes of the result.
    """
    return _Bryce(*_tables("bryce", "sites", "plants"))


def carnivores() -> _Carnivores:
    """A dated tree of 70 carnivores, with their body size and the size of their range.

    Returns
    -------
    tree : str
        The tree in Newick.
    traits : DataFrame
        A row for each species. Like `tree`, it is an attribute of the result.

    References
    ----------
    Diniz-Filho and Tôrres (2002). Phylogenetic comparative methods and the geographic range size - body size
    relationship in new world terrestrial carnivora. Evolutionary Ecology 16: 351-367.
    """
    return _Carnivores((folder() / "carnivores" / "tree.nwk").read_text(), *_tables("carnivores", "traits"))


def jacksboro() -> _Jacksboro:
    """Real elevations around Jacksboro, Tennessee, with a simulated survey of its streams.

    The elevations are from the Shuttle Radar Topography Mission, as in matplotlib's sample data. The land cover, the
    sites and their chemistry are simulated, and say nothing of that place.

    Returns
    -------
    dem, land_cover : Path
        GeoTIFFs: metres above the sea on a grid of degrees; and 41 for forest, 81 for pasture and 22 for town, in UTM.
    sites : DataFrame
        The `lon` and `lat` of 80 sites.
    lab : Path
        A long table, with a row for each site, date and analyte. All four are attributes of the result.

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.datasets.jacksboro()
    Jacksboro data: .dem, .land_cover, .sites (80 × 2), .lab
    """
    files = folder() / "jacksboro"
    return _Jacksboro(files / "dem.tif", files / "land_cover.tif", read_table(files / "sites.csv"), files / "lab.csv")


def trade_winds() -> "Dataset":
    """Monthly wind, sea temperature and humidity over the tropical Pacific, from NOAA's COADS climatology.

    Returns
    -------
    xarray.Dataset
        The wind is `UWND` and `VWND`. Longitudes run from 161 to 281 degrees east.
    """
    import xarray

    return xarray.load_dataset(folder() / "trade_winds" / "coads.nc", decode_times=False)
