"""Which level of a vertical axis is the surface, and which is nearest to a depth."""

import re

import numpy as np
import xarray as xr

from flowgraph.core.errors import InputError, warn
from flowgraph.core.types import FloatArray
from flowgraph.sources.currents.axes import PRESSURE_UNITS, attribute
from flowgraph.sources.currents.components import Medium, description, metres

# ROMS counts these from the bottom, and often stores no values for them.
_ROMS_LEVELS = ("s_rho", "s_w")
# A depth typed to four or five digits means the level that starts with them.
_SAME_LEVEL = 1e-4


def level_position(axis: xr.DataArray, depth: float | None, medium: Medium | None) -> int:
    """The position on the vertical axis of the surface, or of the level nearest to `depth`."""
    has_values = axis.name in axis.coords and axis.dtype.kind in "fiu"
    values = axis.to_numpy().astype(np.float64) if has_values else np.arange(axis.size, dtype=np.float64)
    choose = f'Choose a level by its position from 0, as in pick="{axis.dims[0]}:{axis.size - 1}".'
    if depth is not None:
        parametric = axis.size > 1 and "coordinate" in attribute(axis, "standard_name")
        if not has_values or ((parametric or axis.name in _ROMS_LEVELS) and abs(depth) > 1):
            raise InputError(f"The levels of {axis.name} have no fixed depths, so {depth:g} cannot be found. {choose}")
        return _nearest_level(str(axis.name), np.abs(values), abs(depth))
    if axis.size == 1 or axis.name == "bottom_top":
        return 0
    if axis.name in _ROMS_LEVELS:
        return int(values.argmax())
    at_largest = _surface_is_largest(axis, values, medium) if has_values else None
    position = int(values.argmax() if at_largest else np.abs(values).argmin())
    if at_largest is None:
        taken = f"the level {values[position]:g}" if has_values else "its first level"
        lacks = "does not say which end is the surface" if has_values else "has no values"
        warn(f"{axis.name} {lacks}, so {taken} is taken as the surface. {choose}")
    return position


def _surface_is_largest(axis: xr.DataArray, values: FloatArray, medium: Medium | None) -> bool | None:
    """Whether the surface is the largest value, and not the one nearest to 0. None if the file does not tell.

    The surface is the top of the water and the bottom of the air, so it takes both the medium and the axis' direction.
    """
    says, units = description(axis.name, axis.attrs), attribute(axis, "units").lower()
    positive = attribute(axis, "positive").lower()
    is_length = metres(axis.attrs, 0) > 0
    if re.search(r"ocean|sea_|depth", says) or units.startswith(("dbar", "decibar")):
        medium = "water"
    elif re.search(r"atmosphere|air_|isobaric|hybrid.sigma", f"{says} {units}"):
        medium = "air"
    if values.min() < 0:
        return False
    if PRESSURE_UNITS.fullmatch(units):
        return medium != "water"
    if medium == "water":
        if positive == "up":
            # A depth that rises upwards from 0 would be in the air: one of its two attributes is wrong.
            return None if re.search(r"(?<![a-z])depth", says) else True
        only_numbered = values.min() <= 1 and (np.abs(np.diff(values)) == 1).all()
        return None if only_numbered and not (positive or is_length or "depth" in says) else False
    # CF appendix D: the pressure is p0·exp(−level) on the first of these, and the others are heights.
    if is_length or re.search(r"atmosphere_ln_pressure|height|altitude|sleve", says) or axis.name == "z":
        return False
    if medium == "air":
        like_pressure = bool(re.search(r"sigma|pressure|isobaric|plev", says))
        # Sigma is pressure over that on the ground, whatever `positive` says.
        if positive == "down" or (like_pressure and (not positive or values.max() <= 1)):
            return True
        return False if positive else None
    return None


def _nearest_level(name: str, levels: FloatArray, depth: float) -> int:
    position = int(np.abs(levels - depth).argmin())
    if not np.isclose(levels[position], depth, rtol=_SAME_LEVEL):
        if depth > 1.1 * levels.max() and depth > 0.5:
            raise InputError(f"depth={depth:g} is beyond the last level of {name}, which is {levels.max():g}.")
        warn(f"{name} has no level at {depth:g}, so the nearest is taken: {levels[position]:g}.")
    return position
