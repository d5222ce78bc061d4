"""The first page: what equals R, which tests hold their level, and which published results differ."""

import re
from pathlib import Path

from validation.page import join, read_findings, table

PAPERS = ("dray2006", "griffith2006", "blanchet2007", "blanchet2008", "bauman2018")
EQUAL_TO_R = [
    ("AEM, MEM, dbMEM, PCNM and PVR", "adespatial 0.3-28, ape", "1e-8"),
    ("Moran's I and its moments", "spdep 1.2-7, adephylo", "1e-8"),
    ("RDA, CCA, their scores, and variation partitioning", "vegan 2.6-4", "1e-8"),
    ("Forward selection: the order of entry, R² and F", "adespatial 0.3-28", "1e-8"),
    ("Stream models with known parameters: covariance, likelihood, coefficients, predictions", "SSN2 0.4.0", "1e-6"),
    ("The same for counts and presences", "SSN2 0.4.0", "1e-3"),
    (
        "Phylogenetic regression, K, lambda and ancestral states",
        "phylolm 2.6.7, phytools 1.5.1",
        "1e-6; up to 1e-3 where R stops its search early",
    ),
]
CHANCE, UNSTATED, REAL, UNSORTED = (
    "Rounding or chance",
    "Details that a paper does not give",
    "Real disagreement",
    "Not yet explained",
)
_WHY = {
    CHANCE: "These turn on a tie or on a random draw, and change no conclusion.",
    UNSTATED: "To repeat these we had to choose what the paper leaves open, or has in an appendix or in data that we "
    "lack. Our choice is the likely cause, and each paper's page states it.",
    REAL: "No choice that we know of gives the paper's result.",
    UNSORTED: "These have appeared since the differences were last examined.",
}
# The start of each claim that does not reproduce, and our judgement of why.
_CAUSES = {
    "No other γ and exponent": CHANCE,
    "Bryce Canyon: alpha alone": CHANCE,
    "Table 1: no weights is never best": CHANCE,
    "Table 1: every row": UNSTATED,
    "PCNM beats the polynomial": UNSTATED,
    "Topology, distance and shared": UNSTATED,
    "Table 1, topology": UNSTATED,
    "Table 1, distance": UNSTATED,
    "Classic selection among PCNM": UNSTATED,
    "Among PCNM it explains": UNSTATED,
    "Fig. 4: AEM": UNSTATED,
    "Table 1: MEM are always best": UNSTATED,
    "Table 2: AEM have the highest": UNSTATED,
    "FWD is accurate": UNSTATED,
    "MIR has a power of 1": UNSTATED,
    "MIR is accurate": UNSTATED,
    "FWD, AIC and MIR select": UNSTATED,
    "Table 1: the percentages for alpha alone": REAL,
    "AEM detect most gradients": REAL,
    "At the grid's fine scale": REAL,
}


def overview(folder: Path, parts: list[str]) -> str:
    """The page that sums up the pages of those `parts` that are in `folder`."""
    levels, claims = [], []
    for part in parts:
        if (page := folder / f"{part}.md").exists():
            text = page.read_text(encoding="utf-8")
            link = f"[{re.findall('# (.*)', text)[0]}]({page.name})"
            (claims if part in PAPERS else levels).extend((link, finding) for finding in read_findings(text))
    differences: dict[str, list[tuple[str, str, str]]] = {cause: [] for cause in _WHY}
    for link, (claim, ours, agrees) in claims:
        if not agrees:
            cause = next((cause for start, cause in _CAUSES.items() if claim.startswith(start)), UNSORTED)
            differences[cause].append((link, claim, ours))
    blocks = [
        "# Validation",
        "This page says how far you can trust flowgraph's numbers, and links to the evidence.",
        "## What equals R",
        "`make test` compares these results with values that were computed in R and are kept in `tests/reference`.",
        table(["Result", "R package", "Relative tolerance"], EQUAL_TO_R),
        "## Which tests hold their level",
        "A test holds its level if, when there is nothing to find, it gives p ≤ 0.05 for no more than 5% of data "
        "sets. Its power is how often it finds what is there. Both are measured here on simulated data. "
        "The tests that must estimate the likeness of neighbours are approximate, and are held to 7%. One known "
        "exception is not in the table: in currents, [bands that lie along the flow](direction.md) can pass for "
        "direction.",
        table(
            ["What should hold", "Measured", "Holds", "Details"],
            [(claim, ours, "yes" if agrees else "**no**", link) for link, (claim, ours, agrees) in levels],
        ),
        "## Which published results differ",
        f"We repeated the analyses of the {len({link for link, _ in claims})} papers that flowgraph's eigenvector "
        f"methods come from, and checked {len(claims)} of their claims. Of these, "
        f"{sum(finding.agrees for _, finding in claims)} reproduce, and the rest are listed below. FWD, MIR and AIC "
        "are the papers' names for the selection methods `forward`, `mir` and `aicc`.",
    ]
    for cause, rows in differences.items():
        if rows:
            blocks += [f"### {cause}", _WHY[cause], table(["Paper", "Claim", "flowgraph"], rows)]
    blocks += [
        "## How these pages are made",
        "`make reproduce` writes them from the code in `validation/`, in about an hour on two cores. "
        "`python -m validation dray2006` rewrites one part, and with `--scale 0.1` it runs a tenth of the simulations "
        "and writes to `results/` instead. `--jobs` sets the number of workers, which changes no result.",
        "Simulated figures are percentages, with a 95% confidence interval in brackets: exact binomial for a rate, "
        "Student's for a mean. Each simulation takes its seeds from its name. One interval in twenty misses by "
        "chance, so where a page says “again”, a rate whose interval missed 5% was measured once more, on three times "
        "as many new data sets. It is in bold if that missed too.",
    ]
    return join(blocks) + "\n"
