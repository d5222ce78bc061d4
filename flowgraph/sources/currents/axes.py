"""Which of a variable's dimensions is its time, which its vertical axis, and which are its grid."""

import re
from collections.abc import Collection, Hashable

import xarray as xr
from cf_xarray.criteria import coordinate_criteria

from flowgraph.core.errors import InputError, listed

# Many files say nothing of their axes but the name.
_TIME_NAME = re.compile(r".*time.*|t|mt|month|day|date|year|season|step")
_LEVEL_NAME = re.compile(
    r".*(depth|lev|layer|height|sigma|isobaric|pressure|altitude|hybrid|bottom_top).*|z|z_?[a-z]|s_rho|s_w|k"
)
PRESSURE_UNITS = re.compile(r"[hk]?pa|(hecto|kilo)?pascals?|mb|(m|d|milli|deci)?bars?|atm|atmospheres?")


def declares(variable: xr.DataArray | xr.Variable, *kinds: str) -> bool:
    """Whether its attributes make it a coordinate of one of these kinds, which are cf-xarray's: "Z", "longitude"..."""
    return any(
        str(variable.attrs.get(attribute)) in values
        for kind in kinds
        for attribute, values in coordinate_criteria[kind].items()
    )


def attribute(variable: xr.DataArray | xr.Variable, name: str) -> str:
    """An attribute as text, or "". xarray moves those that it has acted on to the encoding."""
    return str(variable.attrs.get(name, variable.encoding.get(name)) or "").strip()


def is_time(axis: xr.DataArray) -> bool:
    """Whether a coordinate or a bare dimension is time."""
    return (
        axis.dtype.kind == "M"
        or declares(axis, "T")
        or " since " in attribute(axis, "units")
        or bool(_TIME_NAME.fullmatch(str(axis.name).lower()))
    )


def is_level(axis: xr.DataArray) -> bool:
    """Whether a coordinate or a bare dimension is vertical (CF section 4.3)."""
    return (
        declares(axis, "Z", "vertical")
        or "positive" in axis.attrs
        or bool(PRESSURE_UNITS.fullmatch(attribute(axis, "units").lower()))
        or bool(_LEVEL_NAME.fullmatch(str(axis.name).lower()))
    )


def axis_of(variable: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """The coordinate of a dimension. One that has none of its own name may have an auxiliary time or depth."""
    if dim not in variable.coords:
        for other in variable.coords.values():
            if other.dims == (dim,) and (declares(other, "T", "Z", "vertical") or other.dtype.kind == "M"):
                return other
    return variable[dim]


def horizontal_axes(variable: xr.DataArray) -> list[Hashable]:
    """The dimensions that are neither time nor depth, or the last two of them."""
    dims = [dim for dim in variable.dims if not is_time(variable[dim]) and not is_level(variable[dim])]
    return ([dim for dim in dims if variable.sizes[dim] > 1] if len(dims) > 2 else dims)[-2:]


def other_axes(variable: xr.DataArray, horizontal: Collection[Hashable]) -> tuple[Hashable | None, Hashable | None]:
    """The variable's time and vertical dimensions. Any further one may have only one entry."""
    rest = [dim for dim in variable.dims if dim not in horizontal]
    axes = {dim: [variable[dim], axis_of(variable, dim)] for dim in sorted(rest, key=lambda d: variable.sizes[d] == 1)}
    time = next((dim for dim in axes if any(map(is_time, axes[dim]))), None)
    level = next((dim for dim in axes if dim != time and any(map(is_level, axes[dim]))), None)
    if unknown := [dim for dim in rest if dim not in (time, level) and variable.sizes[dim] > 1]:
        raise InputError(
            f"{variable.name} varies along {listed(unknown)}, which is not its time, its depth or its grid. "
            f'Choose an entry by its position from 0, as in pick="{unknown[0]}:0".'
        )
    return time, level
