"""Settings and fixtures for the tests and for the examples in docstrings."""

import os
from pathlib import Path

# Test workers already use every core, and BLAS threads on top of them would only contend.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def outside() -> Path:
    """The folder of third-party files that may not be redistributed."""
    folder = os.environ.get("FLOWGRAPH_EXTRA_DATA")
    if not folder:
        pytest.skip("FLOWGRAPH_EXTRA_DATA is not set")
    return Path(folder)
