"""Which cells a field's land mask calls water."""

import re

import numpy as np

from flowgraph.core.errors import warn
from flowgraph.core.types import BoolArray
from flowgraph.sources.currents.components import description
from flowgraph.sources.currents.means import MeanReader

_MASK_NAME = re.compile(r"(land|sea|ocean|water|wet|land_?sea|t)?_?(binary_)?mask(_rho)?|lsm|land|wet")


def mask_name(reader: MeanReader, u: str) -> str | None:
    """The dataset's land mask. Land does not stop the wind, so winds have none."""
    if re.search(r"wind|wnd|^u_?10", description(u, reader.dataset[u].attrs)):
        return None
    for name, variable in reader.dataset.variables.items():
        standard = variable.attrs.get("standard_name") in ("land_binary_mask", "sea_binary_mask")
        if (standard or _MASK_NAME.fullmatch(str(name).lower())) and set(reader.dims) <= set(variable.dims):
            return str(name)
    return None


def water_in_mask(reader: MeanReader, name: str, moving: BoolArray) -> BoolArray:
    """Masks mark either land or water with 1. Their attributes say which, or else where the water is `moving` does."""
    marked = np.nan_to_num(reader.mean(name).values) > 0.5
    attributes = {key: str(value).lower() for key, value in reader.dataset[name].attrs.items()}
    meaning_of_zero = attributes.get("option_0", "")
    if attributes.get("standard_name") == "land_binary_mask" or meaning_of_zero in ("water", "sea"):
        return ~marked
    if attributes.get("standard_name") == "sea_binary_mask" or meaning_of_zero == "land":
        return marked
    in_marked, in_rest = (moving[cells].mean() if cells.any() else 0.0 for cells in (marked, ~marked))
    if abs(in_marked - in_rest) > 0.5:
        return marked if in_marked > in_rest else ~marked
    says_land, says_water = (bool(re.search(words, name.lower())) for words in ("land|lsm", "sea|ocean|wat|wet|rho"))
    if says_land == says_water:
        warn(
            f"{name} does not say what it marks, so 1 is taken as {'land' if says_land else 'water'}. "
            "To settle it, set its standard_name to land_binary_mask or to sea_binary_mask."
        )
    return ~marked if says_land else marked
