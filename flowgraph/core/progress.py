"""A progress bar that only shows to a person who is kept waiting."""

import sys
import warnings
from typing import Any


def progress_bar(total: int, description: str, unit: str) -> Any:
    """A tqdm bar that appears after a second, on a terminal or in a notebook, and clears itself."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Without ipywidgets tqdm warns, then draws a text bar that serves as well.
        from tqdm.auto import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(total=total, desc=description, unit=unit, delay=1, leave=False, disable=not watched)
