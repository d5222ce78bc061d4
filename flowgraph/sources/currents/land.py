"""Which cells a field's land mask calls water."""

import re
from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from flowgraph.core.errors import InputError, listed, warn
from flowgraph.core.tolerances import SINGLE
from flowgraph.core.types import BoolArray, FloatArray
from flowgraph.sources.currents.axes import attribute
from flowgraph.sources.currents.files import named_numbers
from flowgraph.sources.currents.means import MeanReader
from flowgraph.sources.currents.missing import flag_means

_MASK_NAME = re.compile(r"(land|sea|ocean|water|wet|land_?sea|t)?_?(binary_)?mask(_rho)?|lsm|land|wet")
_LAND = re.compile(r"^(dry_|over_)?land(_points?|_cells?)?$|^dry$|^not_(water|sea|ocean)$")
_WATER = re.compile(r"(?<![a-z])(water|sea|ocean|wet)(?![a-z])")


def stated_water(reader: MeanReader, land: str | Mapping[str, float]) -> BoolArray:
    """The cells in which none of the variables in `land` has its value. A component stands for the whole vector."""
    water = np.ones(reader.grid.shape, dtype=bool)
    for name, value in named_numbers("land", land, "mask:0").items():
        if name not in reader.dataset.variables:
            raise InputError(f"The field has no variable {name}. It has {listed(reader.dataset.data_vars, 20)}.")
        shares = [
            reader.mean_of(each, partial(_equals, value))
            for each in (reader.components if name in reader.components else [name])
        ]
        water &= ~(np.array(shares) > 0.5).all(axis=0)
    return water


def _equals(value: float, values: FloatArray) -> BoolArray:
    return np.isclose(value, values, rtol=SINGLE, atol=0)


def mask_name(reader: MeanReader) -> str | None:
    """The dataset's land mask. Land does not stop the wind, so winds have none."""
    if reader.medium == "air":
        return None
    for name, variable in reader.dataset.variables.items():
        standard = attribute(variable, "standard_name") in ("land_binary_mask", "sea_binary_mask")
        meanings = str(variable.attrs.get("flag_meanings", "")).lower()
        described = _has_land_flag(variable) and _WATER.search(meanings)
        if (standard or described or _MASK_NAME.fullmatch(str(name).lower())) and {*reader.layout.dims} <= {
            *variable.dims
        }:
            return str(name)
    return None


def water_in_mask(reader: MeanReader, name: str, moving: BoolArray) -> BoolArray:
    """Masks mark either land or water with 1. Their attributes say which, or else where the water is `moving` does."""
    mask = reader.dataset[name]
    if _has_land_flag(mask.variable):
        return ~(reader.mean_of(name, lambda values: flag_means(mask, values, _LAND)) > 0.5)
    marked = np.nan_to_num(reader.mean_of(name, np.asarray)) > 0.5
    standard_name = attribute(mask, "standard_name").lower()
    # ROMS has option_0 = "land", and others write "1 = sea; 0 = land" somewhere.
    legend = re.search(r"(?<![\d.])0\s*[=:]\s*(land|water|sea|ocean)", " ".join(map(str, mask.attrs.values())).lower())
    meaning_of_zero = attribute(mask, "option_0").lower() or (legend[1] if legend else "")
    if standard_name == "land_binary_mask" or _WATER.fullmatch(meaning_of_zero):
        return ~marked
    if standard_name == "sea_binary_mask" or meaning_of_zero == "land":
        return marked
    in_marked, in_rest = (moving[cells].mean() if cells.any() else 0.0 for cells in (marked, ~marked))
    if abs(in_marked - in_rest) > 0.5:
        return marked if in_marked > in_rest else ~marked
    says_land, says_water = (bool(re.search(words, name.lower())) for words in ("land|lsm", "sea|ocean|wat|wet|rho"))
    if says_land == says_water:
        warn(
            f"{name} does not say what it marks, so 1 is taken as {'land' if says_land else 'water'}. "
            f'To settle it, give its value on land: land="{name}:0" or land="{name}:1".'
        )
    return ~marked if says_land else marked


def _has_land_flag(mask: xr.Variable) -> bool:
    has_codes = bool({"flag_values", "flag_masks"} & {*mask.attrs})
    return has_codes and any(map(_LAND.search, re.findall(r"[\w.+@-]+", str(mask.attrs.get("flag_meanings")).lower())))
