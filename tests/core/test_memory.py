"""The guard heeds every limit that would end the process."""

import re
import subprocess
import sys

import pytest

from flowgraph.core import memory

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the limits are Linux's")


@pytest.mark.parametrize("which", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_a_request_beyond_the_limit_of_the_process_is_refused_by_name(which):
    code = (
        "import resource, flowgraph as fg\n"
        "graph = fg.FlowGraph.from_edges([(n, n // 2) for n in range(1, 20_000)])\n"
        f"resource.setrlimit(resource.{which}, (3 * 10**9, 3 * 10**9))\n"
        "graph.aem()"
    )
    last = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr.splitlines()[-1]
    assert float(re.search(r"InputError.* there are ([\d.]+) GB", last)[1]) < 3


@pytest.mark.parametrize(
    ("own", "file"),
    [
        ("0::/jobs/7/step", "jobs/7/memory.max"),
        ("4:memory:/jobs/7", "memory/jobs/7/memory.limit_in_bytes"),
        ("", "memory.max"),
    ],
)
def test_the_limit_of_a_container_or_a_scheduled_job_counts(own, file, tmp_path, monkeypatch):
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text("123456\n")
    (tmp_path / "own").write_text(own)
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    assert memory.memory_limit() == 123456
