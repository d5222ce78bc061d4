"""Run the papers' analyses and write the page."""

import argparse
import sys
import time
from collections.abc import Callable, Sequence

from threadpoolctl import threadpool_limits

from validation import bauman2018, blanchet2007, blanchet2008, dray2006, griffith2006, size
from validation.page import Section, join, table
from validation.simulation import RECHECK, ROOT, Run, expected_warning

SECTIONS: dict[str, Callable[[Run], Section]] = {
    module.__name__.rpartition(".")[2]: module.section
    for module in (dray2006, griffith2006, blanchet2007, blanchet2008, bauman2018, size)
}


def page(sections: Sequence[Section]) -> str:
    overview = [
        (
            section.link,
            f"{sum(finding.agrees for finding in section.findings)} of {len(section.findings)}",
            "<br>".join(finding.claim for finding in section.findings if not finding.agrees) or "none",
        )
        for section in sections
    ]
    blocks = [
        "# Validation",
        "This page sets the results of five papers beside flowgraph's, and checks that each of its tests rejects a "
        "true null hypothesis 5% of the time. `make reproduce` writes all of it through the public interface, from "
        "the code in `validation/`; change that code, not this page.",
        table(["Part", "Claims that agree", "Claims that do not"], overview),
        "Simulated figures are percentages, with a 95% confidence interval in brackets: exact binomial for a rate, "
        "Student's for a mean. Tests are at the 5% level. Each simulation takes its seeds from its name. One "
        "interval in twenty misses by chance, so a type I error whose interval misses 5% is measured once more, on "
        f"{RECHECK} times as many new data sets. Both results are shown, in bold if the second misses too.",
        "A full run takes about half an hour on one core. "
        "`python -m validation --jobs 4` sets the number of workers, which changes no result. "
        "`python -m validation dray2006 --scale 0.1` runs one part with a tenth of the simulations, and writes to "
        "`results/` instead.",
        *map(str, sections),
    ]
    return join(blocks) + "\n"


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--jobs", type=int, default=-1, help="the number of workers; by default one on every core")
    parser.add_argument("--scale", type=float, default=1.0, help="the share of the simulations to run")
    options = parser.parse_args(arguments)
    if unknown := [part for part in options.parts if part not in SECTIONS]:
        parser.error(f"there is no part called {unknown[0]}; choose among {', '.join(SECTIONS)}")
    if options.scale <= 0 or options.jobs == 0:
        parser.error("--scale must be above 0, and --jobs cannot be 0")
    is_full = not options.parts and options.scale >= 1
    run = Run(options.jobs, options.scale, ROOT / ("docs" if is_full else "results"))
    sections = []
    for part in options.parts or SECTIONS:
        start = time.perf_counter()
        with threadpool_limits(1), expected_warning():
            sections.append(SECTIONS[part](run))
        print(f"{part}: {time.perf_counter() - start:.0f} s", file=sys.stderr)
    run.folder.mkdir(exist_ok=True)
    (run.folder / "validation.md").write_text(page(sections), encoding="utf-8")
    print(f"Wrote {(run.folder / 'validation.md').relative_to(ROOT)}")


if __name__ == "__main__":
    main()
