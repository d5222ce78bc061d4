"""Which variables of a field are its two velocity components, and what their units are."""

import re
from collections.abc import Callable, Hashable, Mapping
from typing import Any, Literal

from flowgraph.core.errors import InputError, listed, warn

Attributes = Mapping[Any, Any]
Medium = Literal["air", "water"]

_USUAL_NAME = re.compile(
    r"(water|wind|air|current|cur|vel|velocity|sea|surf|surface|ss)?_?u_?"
    r"(o|os|a|as|\d+m?|wnd|wind|vel|velocity|cur|curr|current|sur|surf|surface|bar|gos|grd|total|eastward|east|mean)?"
    r"|(east|eastward|zonal)(_?(current|wind|velocity))?|vel_?east|vozocrtx"
)
_OTHER_QUANTITY = re.compile(r"stress|flux|transport|error|uncertainty|deviation|tendency|mask|flag|quality|sea.ice")
# How the name of an eastward component turns into that of its northward partner.
_PARTNERS = [("east", "north"), ("zonal", "meridional"), ("zocrtx", "mecrty"), ("u", "v"), ("x", "y")]

_METRES = {
    **dict.fromkeys(["m", "meter", "meters", "metre", "metres"], 1.0),
    **dict.fromkeys(["cm", "centimeter", "centimeters", "centimetre", "centimetres"], 0.01),
    **dict.fromkeys(["mm", "millimeter", "millimeters", "millimetre", "millimetres"], 0.001),
    **dict.fromkeys(["km", "kilometer", "kilometers", "kilometre", "kilometres"], 1000.0),
    **dict.fromkeys(["ft", "foot", "feet"], 0.3048),
}
_SECONDS = {"s": 1, "sec": 1, "second": 1, "seconds": 1, "h": 3600, "hr": 3600, "hour": 3600, "d": 86400, "day": 86400}
_NAMED_SPEEDS = {"mps": 1.0, "mph": 0.44704, **dict.fromkeys(["knot", "knots", "kt", "kts", "kn"], 1852 / 3600)}


def find_components(variables: Mapping[Hashable, Attributes], u: str | None, v: str | None) -> tuple[str, str]:
    """The names of u and v among `variables`, which maps each name to its attributes."""
    if u is not None or v is not None:
        if u is None or v is None or u == v:
            raise InputError("Name both components, u (towards east or +x) and v (towards north or +y), or neither.")
        if absent := [name for name in (u, v) if name not in variables]:
            raise InputError(f"The field has no variable {listed(absent)}. It has {listed(variables, 20)}.")
        return u, v
    named = {str(name): attributes for name, attributes in variables.items()}
    found = [pairs for way in (_by_standard_name, _by_usual_name, _by_long_name) if (pairs := _pairs(named, way))]
    found = found or [pairs for pairs in [_pairs(named, _by_full_name)] if pairs]
    if not found:
        raise InputError(
            f"Found no pair of velocity components among {listed(variables, 20)}. Name them with u= and v=. "
            "A speed and a direction must first be turned into components."
        )
    every = [" and ".join(pair) for pair in dict.fromkeys(pair for pairs in found for pair in pairs)]
    if len(found[0]) > 1:
        raise InputError(f"The field holds several pairs of velocities: {listed(every)}. Choose one with u= and v=.")
    if len(every) > 1:
        warn(f"Took {every[0]} as the velocity, not {listed(every[1:])}. Choose with u= and v=.")
    return found[0][0]


def description(name: Hashable, attributes: Attributes) -> str:
    """All that a variable says about itself, in lower case."""
    return f"{name} {attributes.get('standard_name', '')} {attributes.get('long_name', '')}".lower()


def medium_of(name: Hashable, attributes: Attributes) -> Medium | None:
    """Whether a velocity is that of air or of water, if it says."""
    says = description(name, attributes)
    # A current may be driven by the wind, and named so.
    if re.search(r"sea_water|current", says):
        return "water"
    if re.search(r"wind|wnd|^u_?10|^(uas|ugrd)(?![a-z])", says):
        return "air"
    return "water" if re.search(r"water|ocean|momentum|^(uo|uvel|ucur|vozocrtx)", says) else None


def metres_per_second(name: str, attributes: Attributes) -> float:
    """What one unit of the variable is in m/s. A variable without units is left as it is."""
    units = str(attributes.get("units", "")).strip()
    in_brackets = re.search(r"[(\[](.+?)[)\]]", str(attributes.get("long_name", "")))
    if not units:
        return (speed_unit(in_brackets[1]) if in_brackets else None) or 1.0
    if (scale := speed_unit(units)) is None:
        warn(f"{name} is in {units!r}, which is no known unit of speed, so its values are taken as m/s.")
    return scale or 1.0


def metres(attributes: Attributes, default: float) -> float:
    """What one unit of a projected axis is in metres."""
    return _METRES.get(str(attributes.get("units", "")).strip().lower(), default)


def speed_unit(units: str) -> float | None:
    """What a unit of speed is in m/s, in any of its spellings. None if it is no such unit."""
    text = units.strip().lower()
    parts = re.fullmatch(r"([a-z]+)(?:\s*/\s*|[ _]per[ _])([a-z]+)", text) or re.fullmatch(
        r"([a-z]+?)[ .*]*(s|sec|seconds?|h|hr|hour|d|day)(?:\^|\*\*)?\{?-1\}?", text
    )
    if parts and parts[1] in _METRES and parts[2] in _SECONDS:
        return _METRES[parts[1]] / _SECONDS[parts[2]]
    return _NAMED_SPEEDS.get(text)


def _pairs(
    variables: Mapping[str, Attributes], way: Callable[[str, Attributes], tuple[str, bool]]
) -> list[tuple[str, str]]:
    """`way` gives the text to go by and whether it names a u. Its partner's text differs in one word or letter."""
    texts = {
        name: way(name, attributes)
        for name, attributes in variables.items()
        if not _OTHER_QUANTITY.search(description(name, attributes))
    }
    return [
        (u, v)
        for u, (text, is_u) in texts.items()
        if is_u
        for v, (other, _) in texts.items()
        if other in _partner_texts(text)
    ]


def _partner_texts(text: str) -> set[str]:
    one_change = {
        text[: found.start()] + north + text[found.end() :]
        for east, north in _PARTNERS
        for found in re.finditer(east, text)
    }
    every_word = text
    for east, north in _PARTNERS:
        every_word = re.sub(east if len(east) > 1 else rf"(?<![a-z]){east}(?![a-z])", north, every_word)
    return (one_change | {every_word}) - {text}


def _by_standard_name(_: str, attributes: Attributes) -> tuple[str, bool]:
    text = str(attributes.get("standard_name", "")).strip().lower()
    return text, bool(re.search(r"eastward|(^|_)x_", text) and re.search(r"velocity|wind", text))


def _by_usual_name(name: str, _: Attributes) -> tuple[str, bool]:
    return name.lower(), bool(_USUAL_NAME.fullmatch(name.lower()))


def _by_full_name(name: str, _: Attributes) -> tuple[str, bool]:
    """A name that is itself a description, or a usual one with its units behind it."""
    bare = re.sub(r"\s*[(\[].*", "", name)
    return bare.lower(), _by_long_name(name, {"long_name": name})[1] or _by_usual_name(bare, {})[1]


def _by_long_name(_: str, attributes: Attributes) -> tuple[str, bool]:
    text = str(attributes.get("long_name", "")).strip().lower()
    names_u = re.search(r"east|zonal|(?<![a-z])[ux](?![a-z])", text)
    return text, bool(names_u and re.search(r"velocit|wind|current|momentum", text))
