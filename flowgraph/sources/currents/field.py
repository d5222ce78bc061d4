"""A dataset as one mean velocity in each cell."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.types import BoolArray, FloatArray
from flowgraph.sources.currents.components import metres_per_second
from flowgraph.sources.currents.coordinates import grid_axes
from flowgraph.sources.currents.grid import Grid
from flowgraph.sources.currents.land import mask_name, water_in_mask
from flowgraph.sources.currents.means import MeanReader
from flowgraph.sources.currents.rotation import rotation


@dataclass(frozen=True, eq=False)
class Field:
    """`velocity` is rows by columns by (east, north) in m/s, and 0 on land. `variables` are the other means."""

    grid: Grid
    velocity: FloatArray
    wet: BoolArray
    variables: dict[str, FloatArray]


@contextmanager
def opened(field: Any) -> Iterator[xr.Dataset]:
    """The dataset with its fill values and packing undone. Times stay as they are: many cannot be decoded."""
    if isinstance(field, xr.Dataset):
        yield xr.decode_cf(field, decode_times=False, decode_timedelta=False)
        return
    if not isinstance(field, str | os.PathLike):
        raise InputError(
            "The field must be a NetCDF file, an xarray Dataset that holds both components, or a table of vectors, "
            f"not {type(field).__name__}."
        )
    path = Path(field).expanduser()
    if not path.exists():
        raise InputError(f"There is no file {path}.")
    try:
        dataset = xr.open_dataset(path, decode_times=False, decode_timedelta=False, cache=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as NetCDF. Is it whole, and is it a NetCDF file?") from error
    with dataset:
        yield dataset


def read_field(reader: MeanReader, u: str, v: str, crs: Any, variables: Sequence[str]) -> Field:
    """Average the components over time, bring them to the cell centres and turn them to east and north."""
    dataset = reader.dataset
    if absent := [name for name in variables if name not in dataset]:
        raise InputError(f"The field has no variable {listed(absent)}. It has {listed(dataset.data_vars, 20)}.")
    reader.check_choices(u)
    scales = [metres_per_second(name, dataset[name].attrs) for name in (u, v)]
    # 999 and 9999 are old fill values. Only in mm/s and slower units could they be speeds.
    means = [
        reader.mean(name, largest=998 if scale >= 0.01 else 9.998 / scale, closed_faces=True)
        for name, scale in zip((u, v), scales, strict=True)
    ]
    parts = np.array([scale * mean.values for scale, mean in zip(scales, means, strict=True)])
    # On a staggered grid, a channel one cell wide has no component across it.
    staggered = grid_axes(dataset, u) != grid_axes(dataset, v)
    wet = np.isfinite(parts).sum(axis=0) >= (1 if staggered else 2)
    velocity = np.nan_to_num(parts[0]) + 1j * np.nan_to_num(parts[1])
    moving = wet & (velocity != 0)
    if (mask := mask_name(reader, u)) is not None:
        wet &= water_in_mask(reader, mask, moving)
    elif (n_still := int((wet & ~moving).sum())) > 1 and moving.any():
        warn(
            f"{counted(n_still, 'cell')} with a velocity of exactly 0 are taken as still water. "
            f"If they are land, blank them: dataset.where(dataset[{u!r}] != 0)."
        )
    if n_incomplete := max(mean.n_incomplete for mean in means):
        warn(f"Some time steps are missing in {counted(n_incomplete, 'cell')}. The mean there is of the others.")
    velocity = np.where(wet, velocity, 0) * np.exp(1j * rotation(reader, u, crs))
    others = {name: reader.mean(name).values for name in variables}
    return Field(reader.grid, np.stack([velocity.real, velocity.imag], axis=-1), wet, others)
