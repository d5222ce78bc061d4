"""Refuse at once what cannot fit in memory."""

import os
from pathlib import Path

from flowgraph.core.errors import InputError

_ASSUMED_BYTES = 16 * 2**30
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> float:
    """The bytes that one request may take: FLOWGRAPH_MEMORY_GB, else what the machine or its container has."""
    if setting := os.environ.get("FLOWGRAPH_MEMORY_GB"):
        try:
            return float(setting) * 1e9
        except ValueError:
            raise InputError(f"FLOWGRAPH_MEMORY_GB must be a number of gigabytes, not {setting!r}.") from None
    try:
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows has no sysconf.
        return _ASSUMED_BYTES
    for file in map(Path, _CONTAINER_LIMITS):
        if os.access(file, os.R_OK) and (text := file.read_text().strip()).isdigit():
            limit = min(limit, int(text))
    return limit


def require_memory(n_bytes: float, what: str, way_out: str) -> None:
    """Raise if `what`, which needs `n_bytes`, cannot fit. `way_out` is a sentence that says what to do instead."""
    limit = memory_limit()
    if n_bytes > limit:
        raise InputError(
            f"{what} would need about {n_bytes / 1e9:,.1f} GB of memory, and there are {limit / 1e9:,.1f} GB. {way_out}"
        )
