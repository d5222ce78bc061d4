"""Checks of the arguments that are not data: a choice among words, or a count."""

import difflib
from collections.abc import Sequence
from numbers import Integral
from typing import TypeGuard

from flowgraph.core.errors import InputError


def check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    """Refuse a value of the argument `name` that is none of `choices`."""
    if any(type(value) is type(choice) and value == choice for choice in choices):
        return
    if isinstance(value, str) and value in choices:
        return
    near = difflib.get_close_matches(str(value), [str(choice) for choice in choices], n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.{hint}")


def is_whole(value: object) -> TypeGuard[int]:
    """Whether `value` is an integer of Python's or numpy's. True and False are not."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def check_count(name: str, value: object, least: int = 1, most: int | None = None, *, advice: str = "") -> int:
    """Refuse a value of the argument `name` that is no whole number in the range. `advice` ends the message."""
    if is_whole(value) and least <= value and (most is None or value <= most):
        return int(value)
    limits = f"of at least {least:,}" if most is None else f"from {least:,} to {most:,}"
    raise InputError(f"{name} must be a whole number {limits}, not {value!r}. {advice}".rstrip())
