"""The one error, the one warning, and the wording that their messages share."""

import inspect
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice


class InputError(ValueError):
    """The input cannot give a right answer. The message names the cause and the fix."""


class FlowGraphWarning(UserWarning):
    """Something was repaired, dropped or guessed. The message says what."""


_records: ContextVar[tuple[list[str], ...]] = ContextVar("records", default=())


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Collect the messages that `warn` gives, for a report, whatever filters are set. They still reach the user."""
    messages: list[str] = []
    token = _records.set((*_records.get(), messages))
    try:
        yield messages
    finally:
        _records.reset(token)


def warn(message: str) -> None:
    """Give a `FlowGraphWarning` that points at the user's line, however deep the call is."""
    for messages in _records.get():
        messages.append(message)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "flowgraph":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FlowGraphWarning, stacklevel=level)


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """Write "1 site" or "1,200 sites"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(items: Collection[object], most: int = 5) -> str:
    """Write the first few items, and how many more there are."""
    shown = ", ".join(str(item) for item in islice(items, most))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"
