"""Values that are no measurements: fills, those outside a valid range, and those that a quality flag fails."""

import re
from collections.abc import Collection, Hashable

import numpy as np
import xarray as xr
from netCDF4 import default_fillvals

from flowgraph.core.tolerances import SINGLE
from flowgraph.core.types import BoolArray, FloatArray
from flowgraph.sources.currents.axes import attribute

HUGE = 1e19
"""Nothing that is measured is this large, and the fill values of floats are larger."""

_FILL_CODE = re.compile(r"99+(\.9+)?|3276[78]")
_FLAG_NAME = re.compile(r"(^|_)(qc|qa|qcflag|quality|flags?)(_|$)")
_FAILED = re.compile(
    r"(?<!no_)(?<!not_)(?<![a-z])"
    r"(fail|bad|invalid|reject|erroneous|unusable|nonfunctional|missing|outside_|out_of_|not_(valid|good))"
)


def fastest(scale: float) -> float:
    """The largest believable speed, in units of `scale` m/s. Only in mm/s and slower could 999 or 9999 be one."""
    return 998 if scale >= 0.01 else 9.998 / scale


def undeclared_fills(values: FloatArray, largest: float) -> BoolArray:
    """Values beyond ±`largest`, and a code such as -99 or 9999.9 that stands far off from all the others."""
    sizes = np.abs(values)
    found = sizes > largest
    top = sizes.max(where=sizes <= largest, initial=0)
    if _FILL_CODE.fullmatch(f"{top:.6g}") and 0 < 5 * sizes.max(where=sizes < top, initial=0) < top:
        found |= sizes == top
    return found


def never_written(variable: xr.DataArray, values: FloatArray) -> BoolArray:
    """The netCDF library's own fill, which a variable with no `_FillValue` holds where nothing was stored."""
    stored, scale, offset = _packing(variable)
    found = ~(np.abs(values) < HUGE)
    # Bytes have too few values to spare one.
    if stored.kind in "iu" and stored.itemsize > 1 and variable.encoding.get("_FillValue") is None:
        fill = float(default_fillvals[stored.str[1:]]) * scale + offset
        found |= np.abs(values - fill) <= max(abs(scale) / 2, SINGLE * abs(fill))
    return found


def outside_valid_range(variable: xr.DataArray, values: FloatArray) -> BoolArray:
    """By `valid_range`, `valid_min` and `valid_max`, which xarray leaves to its user (CF section 2.5.1)."""
    stored, scale, offset = _packing(variable)
    both = list(_numbers(variable, "valid_range"))
    ends = both if len(both) == 2 else [next(iter(_numbers(variable, f"valid_{end}")), None) for end in ("min", "max")]
    found = np.zeros(values.shape, dtype=bool)
    if ends[0] is not None and ends[1] is not None and ends[0] >= ends[1]:
        return found
    for end, outwards in zip(ends, (-1, 1), strict=True):
        # A short integer on floats was left behind when they were unpacked, and no longer says anything of them.
        if end is None or (stored.kind == "f" and end.dtype.kind in "iu" and end.dtype.itemsize <= 2):
            continue
        slack = abs(scale) / 2 if stored.kind in "iu" else SINGLE * abs(float(end))
        # The range is of the packed values, unless its type is that of the unpacked ones, as in NCEP's reanalyses.
        if end.dtype.kind == "f" and stored.kind in "iu":
            found |= outwards * (values - float(end)) > slack
        else:
            found |= outwards * np.sign(scale) * (values - (float(end) * scale + offset)) > slack
    return found


def quality_flags(dataset: xr.Dataset, names: Collection[Hashable], unclaimed: bool) -> list[str]:
    """The flag variables that can fail these variables: their `ancillary_variables` (CF section 3.4).

    If they list none, then with `unclaimed` those that are named like flags and belong to no other variable.
    """
    lists = {
        name: re.split(r"[\s,]+", attribute(variable, "ancillary_variables"))
        for name, variable in dataset.variables.items()
    }
    flags = [str(name) for name, each in dataset.variables.items() if _FAILED.search(_meanings(each))]
    own = [flag for flag in flags if any(flag in lists.get(name, ()) for name in names)]
    if own or not unclaimed:
        return own
    others = [str(name).lower() for name in dataset.data_vars if name not in names and name not in flags]
    return [
        flag
        for flag in flags
        if _FLAG_NAME.search(f"{flag}_{attribute(dataset[flag], 'standard_name')}".lower())
        and not any(flag in listed for listed in lists.values())
        and not any(f"_{other}_" in f"_{flag.lower()}_" for other in others)
    ]


def failed(flag: xr.DataArray) -> xr.Variable:
    """Where a quality flag says that the value is not to be used. Values that are only suspect pass."""
    return xr.Variable(flag.dims, flag_means(flag, flag.to_numpy(), _FAILED))


def flag_means(flag: xr.DataArray, values: FloatArray, meaning: re.Pattern[str]) -> BoolArray:
    """Where `values` of a flag variable have a meaning that fits, by its values, its bits or both (CF section 3.5)."""
    codes, masks = _numbers(flag, "flag_values"), _numbers(flag, "flag_masks")
    whole = np.nan_to_num(values).astype(np.int64)
    found = np.zeros(values.shape, dtype=bool)
    for position, word in enumerate(_meanings(flag).split()[: max(len(codes), len(masks))]):
        if meaning.search(word):
            bits = whole & int(masks[position]) if position < len(masks) else whole
            found |= bits == codes[position] if position < len(codes) else bits != 0
    return found & np.isfinite(values)


def _meanings(flag: xr.DataArray | xr.Variable) -> str:
    """The words of `flag_meanings`, one for each value. Some files part them by commas, or store a list."""
    words = flag.attrs.get("flag_meanings", "")
    if isinstance(words, str):
        words = words.split(",") if "," in words else words.split()
    return " ".join("_".join(str(word).lower().split()) for word in np.ravel(words))


def _packing(variable: xr.DataArray) -> tuple[np.dtype[np.generic], float, float]:
    """The type in the file, and the scale and offset that were applied to it."""
    encoding = variable.encoding
    scale, offset = (float(np.ravel(encoding.get(*each))[0]) for each in (("scale_factor", 1), ("add_offset", 0)))
    return np.dtype(encoding.get("dtype", variable.dtype)), scale, offset


def _numbers(variable: xr.DataArray, name: str) -> np.ndarray:
    """An attribute's numbers in their own type, also where they were written as text."""
    given = variable.attrs.get(name, ())
    if isinstance(given, str):
        words = re.findall(r"-?\d+\.?\d*(?:[eE][-+]?\d+)?", given)
        given = [int(word) if word.lstrip("-").isdigit() else float(word) for word in words]
    numbers = np.ravel(given)
    if numbers.dtype.kind == "i" and attribute(variable, "_Unsigned").lower() == "true":
        return numbers.view(f"u{numbers.itemsize}")
    return numbers if numbers.dtype.kind in "fiu" else np.zeros(0)
