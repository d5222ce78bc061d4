"""Run the simulations and the papers' analyses, and write their pages."""

import argparse
import sys
import time
from collections.abc import Sequence
from importlib import import_module

from threadpoolctl import threadpool_limits

from validation.overview import PAPERS, overview
from validation.simulation import ROOT, Run, expected_warning

PARTS = ["direction", "along", "coverage", "size", *PAPERS]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--jobs", type=int, default=-1, help="the number of workers; by default one on every core")
    parser.add_argument("--scale", type=float, default=1.0, help="the share of the simulations to run")
    options = parser.parse_args(arguments)
    if unknown := [part for part in options.parts if part not in PARTS]:
        parser.error(f"there is no part called {unknown[0]}; choose among {', '.join(PARTS)}")
    if options.scale <= 0 or options.jobs == 0:
        parser.error("--scale must be above 0, and --jobs cannot be 0")
    run = Run(options.jobs, options.scale, ROOT / ("docs" if options.scale >= 1 else "results"))
    pages = run.folder / "validation"
    pages.mkdir(parents=True, exist_ok=True)
    for part in options.parts or PARTS:
        start = time.perf_counter()
        with threadpool_limits(1), expected_warning():
            section = import_module(f"validation.{part}").section(run)
        (pages / f"{part}.md").write_text(section.page(), encoding="utf-8")
        print(f"{part}: {time.perf_counter() - start:.0f} s", file=sys.stderr)
    (pages / "index.md").write_text(overview(pages, PARTS), encoding="utf-8")
    print(f"Wrote {pages.relative_to(ROOT)}")


if __name__ == "__main__":
    main()
