"""Run the benchmarks. Each area rewrites its section of docs/performance.md."""

import argparse
import os
import platform
import re
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from benchmarks.measure import Memory, Row
from benchmarks.peers import describe_peers
from flowgraph.core.memory import memory_limit

AREAS = {
    "engine": "Tests and selection",
    "cross_validation": "Cross-validation",
    "direction": "Tests of direction and along a network",
    "mixed": "Mixed models",
    "aem": "AEM",
    "symmetric": "MEM",
    "streams": "Flowlines",
    "terrain": "Terrain",
    "tables": "Tables",
    "currents": "Currents",
    "command": "The command",
}
PAGE = Path(__file__).parent.parent / "docs" / "performance.md"
NOTES = Path(__file__).with_name("notes.md")
HEADER = "| job | beside | ours | theirs | result | target |\n|---|---|--:|--:|---|---|"


def seconds(time: float) -> str:
    return f"{time * 1000:.3g} ms" if time < 0.9995 else f"{time:.3g} s"


def verdict(target: str, met: bool) -> str:
    return target if met else f"{target}: **missed**"


def table_row(row: Row | Memory) -> str:
    if isinstance(row, Memory):
        target = "" if row.at_most is None else verdict(f"under {row.at_most:g} GB", row.peak < row.at_most)
        return f"| {row.job} | peak memory | {row.peak:.2f} GB | | | {target} |"
    if row.other is None:
        return f"| {row.job} | {row.against} | {seconds(row.ours)} | absent | not measured | |"
    if row.at_least is not None:
        ratio = row.other / row.ours
        result = f"{ratio:,.{0 if ratio >= 10 else 2}f} × as fast"
        target = verdict(f"at least {row.at_least:g}", ratio >= row.at_least)
    else:
        ratio = row.ours / row.other
        result = f"{ratio:.2f} × the time"
        target = "" if row.at_most is None else verdict(f"at most {row.at_most:g}", ratio <= row.at_most)
    return f"| {row.job} | {row.against} | {seconds(row.ours)} | {seconds(row.other)} | {result} | {target} |"


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo").read_text().splitlines()
    model = next((line.partition(":")[2].strip() for line in cpuinfo if "model name" in line), platform.machine())
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas", "geopandas", "momepy"))
    return (
        f"{model}, {os.cpu_count()} cores, {memory_limit() / 2**30:.0f} GiB, Linux. "
        f"Python {platform.python_version()}, {packages}.\n{describe_peers()}"
    )


def rewrite(title: str, section: str) -> None:
    """Put a new section in the page, and keep those of the other areas."""
    parts = re.split(r"^(?=## )", PAGE.read_text(encoding="utf-8"), flags=re.MULTILINE)
    sections = {part[3:].partition("\n")[0]: part.rstrip() for part in parts} | {title: section}
    tables = "\n\n".join(sections[title] for title in AREAS.values() if title in sections)
    PAGE.write_text(NOTES.read_text(encoding="utf-8").format(hardware=hardware(), tables=tables), encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("areas", nargs="*", help=f"run only these: {', '.join(AREAS)}")
    chosen = parser.parse_args().areas
    if unknown := set(chosen) - set(AREAS):
        parser.error(f"there is no area {', '.join(unknown)}")
    for area in chosen or AREAS:
        lines = [f"## {AREAS[area]}\n", HEADER]
        for row in import_module(f"benchmarks.{area}").rows():
            lines.append(table_row(row))
            print(lines[-1], flush=True)
        rewrite(AREAS[area], "\n".join(lines))


if __name__ == "__main__":
    main()
