"""Names for the arrays that the package passes around, and for the unions that its public calls accept."""

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypedDict, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries
    from rasterio.io import DatasetReader
    from shapely import Geometry

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]


@runtime_checkable
class HasVectors(Protocol):
    """A `Basis` or a `Selection`: wherever a table of sites is taken, its vectors serve as one."""

    @property
    def vectors(self) -> pd.DataFrame: ...


@runtime_checkable
class Sparse(Protocol):
    """One of scipy's sparse matrices or arrays."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def toarray(self) -> np.ndarray: ...


class Operator(Protocol):
    """A matrix, sparse or not, or anything that multiplies like one."""

    def __matmul__(self, other: FloatArray, /) -> FloatArray: ...


FilePath: TypeAlias = str | os.PathLike[str]
Table: TypeAlias = pd.DataFrame | pd.Series | Mapping[Any, Any] | ArrayLike
"""Values with a row for each site. Labelled ones are aligned by label, and bare arrays by position."""
Predictors: TypeAlias = Table | HasVectors
Places: TypeAlias = FilePath | Table
"""Sites with coordinates: a file, a GeoDataFrame, a table with x and y or lon and lat, or an array."""
Flowlines: TypeAlias = "FilePath | GeoDataFrame | GeoSeries"
"""Lines: a GIS file, a `.ssn` folder, or a table or column of geometries."""
Outlets: TypeAlias = "Places | Geometry | Hashable | Sequence[Geometry | Hashable]"
"""Points: a pair of coordinates, a shapely point, the label of a site, a list of those, or anything that sites are."""
RasterFile: TypeAlias = "FilePath | DatasetReader"
"""The path of a raster, or the dataset that ``rasterio.open`` gives."""
Matrix: TypeAlias = FilePath | pd.DataFrame | ArrayLike | Sparse
"""A table whose columns are not variables, such as distances or transport between sites."""
Labels: TypeAlias = Iterable[Hashable] | Hashable
"""Site labels: a list or an Index, one label, a table's index, or a boolean Series that picks them."""
Seed: TypeAlias = int | np.random.Generator | None
PermutationsLike: TypeAlias = int | ArrayLike
"""How many random orders of the sites to draw, or a matrix with one order in each row."""


class MoranOptions(TypedDict, total=False):
    """The keywords of `moran`, for the methods that pass them on."""

    covariates: Predictors | None
    permutations: PermutationsLike
    alternative: str
    seed: Seed
    n_jobs: int | None
