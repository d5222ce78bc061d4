"""The pieces of a page. What states an outcome is computed from the results, or refuses to be written."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from validation.simulation import Run, Size, number


class Finding(NamedTuple):
    """What a paper concludes, what we find, and whether the two agree."""

    claim: str
    ours: str
    agrees: bool


@dataclass(frozen=True)
class Section:
    """One part of the validation: its findings, then blocks of Markdown."""

    title: str
    findings: Sequence[Finding]
    blocks: Sequence[str]

    def page(self) -> str:
        """The section as a page of its own, with every heading a level higher."""
        return re.sub(r"^#(#+ )", r"\1", str(self), flags=re.MULTILINE) + "\n"

    def __str__(self) -> str:
        rows = [(claim, ours, "yes" if agrees else "**no**") for claim, ours, agrees in self.findings]
        return join([f"## {self.title}", table(["Claim", "flowgraph", "Agrees"], rows), *self.blocks])


def read_findings(page: str) -> list[Finding]:
    """The findings in the first table of a section's page."""
    rows = [line.strip("| ").split(" | ") for line in page.split("\n\n")[1].splitlines()[2:]]
    return [Finding(claim, ours, verdict == "yes") for claim, ours, verdict in rows]


def join(blocks: Iterable[str]) -> str:
    """Blocks with a blank line between them. Paragraphs are wrapped; headings, tables and images are not."""
    return "\n\n".join(
        block if block.startswith(("#", "|", "!", "`" * 3)) else textwrap.fill(block, 120, break_on_hyphens=False)
        for block in blocks
        if block
    )


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def percent(value: float) -> str:
    return f"{number(100 * value, 1)}%"


def spread(values: Iterable[float]) -> str:
    """The range of some shares, as percentages."""
    shown = [percent(value) for value in sorted(values)]
    return shown[0] if shown[0] == shown[-1] else f"{shown[0]} to {shown[-1]}"


def guarded(true: bool, sentence: str) -> str:
    """A sentence that explains a result, which stops the run if the result no longer bears it out."""
    if not true:
        raise AssertionError(f"The results no longer support this sentence: {sentence}")
    return sentence


def size_finding(claim: str, sizes: Iterable[Size]) -> Finding:
    sizes = list(sizes)
    ours = spread(size.first.value for size in sizes)
    if again := [size for size in sizes if size.second]:
        still = sum(not size.holds for size in again) or "none"
        ours += f"; {len(again)} of {len(sizes)} missed 5%, and {still} missed again on new data"
    return Finding(claim, ours, all(size.holds for size in sizes))


def image(run: Run, figure: Figure, name: str, description: str) -> str:
    """Save a figure beside the page, and give the Markdown that shows it."""
    path = f"images/validation-{name}.png"
    (run.folder / path).parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(run.folder / path, dpi=110, metadata={"Software": None})
    return f"![{description}](../{path})"
