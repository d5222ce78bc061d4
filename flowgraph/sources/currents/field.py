"""A dataset as one mean velocity in each cell."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.types import BoolArray, FloatArray
from flowgraph.sources.currents.components import metres_per_second
from flowgraph.sources.currents.grid import Grid
from flowgraph.sources.currents.land import mask_name, stated_water, water_in_mask
from flowgraph.sources.currents.means import MeanReader
from flowgraph.sources.currents.missing import fastest
from flowgraph.sources.currents.rotation import rotation


@dataclass(frozen=True, eq=False)
class Field:
    """`velocity` is rows by columns by (east, north) in m/s, and 0 on land. `variables` are the other means."""

    grid: Grid
    velocity: FloatArray
    wet: BoolArray
    variables: dict[str, FloatArray]


def read_field(
    reader: MeanReader, variables: Sequence[str], vectors: str | None, land: str | Mapping[str, float] | None
) -> Field:
    """Average the components over time, bring them to the cell centres and turn them to east and north."""
    dataset = reader.dataset
    if absent := [name for name in variables if name not in dataset]:
        raise InputError(f"The field has no variable {listed(absent)}. It has {listed(dataset.data_vars, 20)}.")
    reader.check_choices()
    scales = {name: metres_per_second(name, dataset[name].attrs) for name in reader.components}
    means = [reader.mean(name, largest=fastest(scale)) for name, scale in scales.items()]
    parts = np.array([scale * mean.values for scale, mean in zip(scales.values(), means, strict=True)])
    # On a staggered grid, a channel one cell wide has no component across it.
    wet = np.isfinite(parts).sum(axis=0) >= (1 if reader.layout.staggered else 2)
    velocity = np.nan_to_num(parts[0]) + 1j * np.nan_to_num(parts[1])
    moving = wet & (velocity != 0)
    if not reader.layout.staggered and (n_lost := int((moving & ~reader.grid.placed).sum())):
        warn(f"Left out {counted(n_lost, 'cell')} with a velocity but no coordinates.")
    wet &= reader.grid.placed
    if land is not None:
        wet &= stated_water(reader, land)
    elif (mask := mask_name(reader)) is not None:
        wet &= water_in_mask(reader, mask, moving)
    elif (n_still := int((wet & ~moving).sum())) > 1 and moving.any():
        warn(
            f"{counted(n_still, 'cell')} with a velocity of exactly 0 are taken as still water. "
            f'If they are land, pass land="{reader.components[0]}:0".'
        )
    if n_incomplete := max(mean.n_incomplete for mean in means):
        warn(f"Some time steps are missing in {counted(n_incomplete, 'cell')}. The mean there is of the others.")
    velocity = np.where(wet, velocity, 0) * np.exp(1j * rotation(reader, vectors))
    others = {name: reader.mean(name).values for name in variables}
    return Field(reader.grid, np.stack([velocity.real, velocity.imag], axis=-1), wet, others)
