"""The example data. Their sources and terms are in the README of `folder()`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from flowgraph.tables.read import read_table

__all__ = ["bryce", "carnivores", "doubs", "folder", "mites", "trade_winds"]


def folder() -> Path:
    """The folder of the example files."""
    package = Path(__file__).parent
    # An installed package carries the data; in a checkout they lie beside it.
    return package / "data" if (package / "data").is_dir() else package.parent / "data"


class _Example:
    def __repr__(self) -> str:
        parts = [
            f".{name} ({' × '.join(map(str, part.shape))})" if hasattr(part, "shape") else f".{name}"
            for name, part in vars(self).items()
        ]
        return f"{type(self).__name__.lstrip('_')} data: {', '.join(parts)}"


@dataclass(frozen=True, repr=False)
class _Doubs(_Example):
    streams: pd.DataFrame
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


def _tables(example: str, *names: str) -> list[pd.DataFrame]:
    return [read_table(folder() / example / f"{name}.csv") for name in names]


def doubs() -> _Doubs:
    """Fish of the Doubs basin (Verneaux 1973): `streams`, `sites`, `fish` and `environment`.

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.datasets.doubs().fish.shape
    (92, 19)
    """
    from flowgraph.tables.geofile import read_geofile

    return _Doubs(read_geofile(folder() / "doubs" / "streams.gpkg"), *_tables("doubs", "sites", "fish", "environment"))


def mites() -> _Mites:
    """Oribatid mites in 70 moss cores (Borcard, Legendre and Drapeau 1992): `sites`, `species` and `environment`."""
    return _Mites(*_tables("mites", "sites", "species", "environment"))


def bryce() -> _Bryce:
    """Plant cover in 159 plots of Bryce Canyon (Roberts et al. 1988): `sites` and `plants`."""
    return _Bryce(*_tables("bryce", "sites", "plants"))


def carnivores() -> _Carnivores:
    """70 carnivores (Diniz-Filho and Tôrres 2002): their `tree` in Newick, and their `traits`."""
    return _Carnivores((folder() / "carnivores" / "tree.nwk").read_text(), *_tables("carnivores", "traits"))


def trade_winds() -> Any:
    """Monthly wind, sea temperature and humidity over the tropical Pacific (NOAA COADS), as an xarray Dataset."""
    import xarray

    return xarray.load_dataset(folder() / "trade_winds" / "coads.nc", decode_times=False)
