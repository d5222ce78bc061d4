"""Dray, Legendre and Peres-Neto (2006): choose spatial weights for the oribatid mites by AICc."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import flowgraph as fg
from validation.page import Finding, Section, guarded, image, percent, table
from validation.simulation import ROOT, Run, expected_warning, generator, number


class Model(NamedTuple):
    """The best model of a row of Table 1, with the distance γ and the exponent that gave it."""

    aicc: float
    n_vectors: int
    threshold: float | None = None
    exponent: int | None = None

    def __str__(self) -> str:
        threshold = "" if self.threshold is None else f", γ {self.threshold:.2f}"
        exponent = "" if self.exponent is None else f", exponent {self.exponent}"
        return f"{number(self.aicc, 2)} ({self.n_vectors}{threshold}{exponent})"


TABLE_1 = {
    ("delaunay", "binary"): Model(-95.19, 5),
    ("delaunay", "linear"): Model(-96.71, 6),
    ("delaunay", "concave_down"): Model(-96.22, 6, None, 10),
    ("delaunay", "concave_up"): Model(-96.83, 7, None, 1),
    ("gabriel", "binary"): Model(-96.09, 9),
    ("gabriel", "linear"): Model(-97.70, 9),
    ("gabriel", "concave_down"): Model(-98.55, 8, None, 3),
    ("gabriel", "concave_up"): Model(-92.88, 9, None, 1),
    ("relative", "binary"): Model(-99.22, 8),
    ("relative", "linear"): Model(-97.10, 9),
    ("relative", "concave_down"): Model(-97.01, 8, None, 5),
    ("relative", "concave_up"): Model(-94.01, 9, None, 1),
    ("mst", "binary"): Model(-98.92, 6),
    ("mst", "linear"): Model(-97.02, 8),
    ("mst", "concave_down"): Model(-98.29, 5, None, 5),
    ("mst", "concave_up"): Model(-95.43, 7, None, 1),
    ("distance", "binary"): Model(-100.56, 5, 2.01),
    ("distance", "linear"): Model(-101.99, 6, 3.66),
    ("distance", "concave_down"): Model(-102.70, 7, 2.67, 3),
    ("distance", "concave_up"): Model(-100.51, 8, 1.01, 1),
    ("PCNM", ""): Model(-97.85, 8),
    ("cubic polynomial", ""): Model(-95.78, 6),
    ("random vectors", ""): Model(-89.62, 3),
}
BEST = ("distance", "concave_down")
EXPONENTS: dict[str, Any] = {
    "binary": [None],
    "linear": [None],
    "concave_down": range(2, 11),
    "concave_up": range(1, 11),
}
PERMUTATIONS = 9999


@cache
def detrended_mites() -> pd.DataFrame:
    mites = fg.datasets.mites()
    return fg.detrend(fg.hellinger(mites.species), mites.sites)


@cache
def _links(neighbors: str) -> dict[float | None, fg.SpatialWeights]:
    """The links of one rule, by threshold."""
    sites = fg.datasets.mites().sites
    if neighbors == "distance":
        thresholds = np.linspace(fg.SpatialWeights.from_points(sites, "distance").threshold, 4, 10).tolist()
        return {each: fg.SpatialWeights.from_points(sites, "distance", threshold=each) for each in thresholds}
    links = pd.read_csv(ROOT / "tests" / "reference" / "mite_links.csv")
    return {None: fg.SpatialWeights.from_links(links.loc[links["graph"] == neighbors, ["a", "b"]], coords=sites)}


def _weighted(links: fg.SpatialWeights, decay: str, exponent: int | None) -> fg.SpatialWeights:
    # The paper's decays give the longest link a weight of 0, even when it is a site's only one.
    with expected_warning("weight of 0 to every link"):
        return links if decay == "binary" else links.decay(decay, exponent)


@cache
def _other_candidates() -> dict[str, Any]:
    sites = fg.datasets.mites().sites
    noise = generator("Dray: random vectors").normal(size=(len(sites), len(sites) - 1))
    random = pd.DataFrame(np.linalg.qr(noise - noise.mean(axis=0))[0], sites.index)
    return {"PCNM": fg.pcnm(sites), "cubic polynomial": fg.polynomial(sites), "random vectors": random}


def _models(candidates: dict[tuple[Any, Any], Any]) -> list[Model]:
    """The best model of each set of candidates, which is named by its threshold and exponent."""
    with expected_warning():
        rows = fg.compare(detrended_mites(), dict(enumerate(candidates.values())), method="aicc", autocorrelation="all")
    results = zip(rows.table["aicc"], rows.table["n_selected"], candidates, strict=True)
    return [Model(aicc, n_vectors, *name) for aicc, n_vectors, name in results]


@cache
def search(neighbors: str, decay: str) -> list[Model]:
    """Every model that is tried for one row of Table 1, best first."""
    if not decay:
        return _models({(None, None): _other_candidates()[neighbors]})
    candidates = {
        (threshold, exponent): _weighted(links, decay, exponent)
        for threshold, links in _links(neighbors).items()
        for exponent in EXPONENTS[decay]
    }
    return sorted(_models(candidates), key=lambda model: model.aicc)


def at_published(row: tuple[str, str]) -> Model:
    """Our model at the threshold and the exponent that the paper gives."""
    paper = TABLE_1[row]
    alike = [model for model in search(*row) if model.exponent == paper.exponent]
    return min(alike, key=lambda model: abs((model.threshold or 0) - (paper.threshold or 0)))


def matches(row: tuple[str, str]) -> bool:
    """Whether we have the paper's number of vectors, and its AICc to one unit of the last digit."""
    ours, paper = at_published(row), TABLE_1[row]
    return abs(ours.aicc - paper.aicc) < 0.015 and ours.n_vectors == paper.n_vectors


def variogram() -> fg.Variogram:
    return fg.variogram(detrended_mites(), fg.datasets.mites().sites, classes=14, permutations=PERMUTATIONS, seed=1)


def significant_reach(curve: fg.Variogram) -> tuple[pd.Series, pd.Series]:
    """The last class of alike cores, and the last significant one, within half the longest distance."""
    classes = curve.table.iloc[: len(curve.table) // 2]
    significant = classes[classes["p_adjusted"] <= curve.alpha]
    return significant[significant["semivariance"] < curve.total_variance].iloc[-1], significant.iloc[-1]


def explained() -> dict[str, np.ndarray]:
    """Fig. 4: the R² of the best 1, 2, 3… vectors of three bases."""
    best, others = at_published(BEST), _other_candidates()
    bases = {
        "MEM": fg.mem(_weighted(_links("distance")[best.threshold], BEST[1], best.exponent)).vectors,
        "PCNM": others["PCNM"].vectors,
        "random vectors": others["random vectors"],
    }
    alone = {name: [fg.rda(detrended_mites(), basis[each]).r2 for each in basis] for name, basis in bases.items()}
    return {name: np.sort(r2)[::-1].cumsum() for name, r2 in alone.items()}


def _figure(curve: fg.Variogram, r2: dict[str, np.ndarray]) -> Figure:
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    classes = curve.table
    outside = classes[classes["p_adjusted"] <= curve.alpha]
    left.fill_between(classes["distance"], classes["lower"], classes["upper"], color="0.88", label="envelope")
    left.axhline(curve.total_variance, color="0.4", linestyle="--", label="total variance")
    left.axvline(classes["to_distance"].max() / 2, color="0.4", linestyle=":", label="half the longest distance")
    left.plot(classes["distance"], classes["semivariance"], "o-", markerfacecolor="white")
    left.plot(outside["distance"], outside["semivariance"], "o", color="C0", label="significant")
    left.set(xlabel="distance (m)", ylabel="semivariance", title="Fig. 3: multivariate variogram")
    for name, values in r2.items():
        right.plot(np.arange(1, len(values) + 1), 100 * values, ".-", markersize=4, label=name)
    right.set(xlabel="number of vectors", ylabel="R² (%)", title="Fig. 4: variation explained")
    left.legend(frameon=False, loc="upper left", fontsize="small")
    right.legend(frameon=False)
    return figure


def _why_another_best(best: Model) -> str:
    sites, published = fg.datasets.mites().sites, at_published(BEST)
    shorter = fg.SpatialWeights.from_points(sites, "distance", threshold=2.999)
    without = min(_models({(2.999, each): _weighted(shorter, BEST[1], each) for each in EXPONENTS[BEST[1]]}))
    n_pairs = len(_links("distance")[best.threshold].links) - len(shorter.links)
    return guarded(
        search(*BEST)[1] == published and 3 < (best.threshold or 0) < 3.005 and without.aicc > published.aicc,
        f"The paper's best model comes second in our search, by {number(published.aicc - best.aicc, 2)}. The winner "
        f"depends on {n_pairs} pairs of cores that are exactly 3 m apart, which γ = {best.threshold:.3f} links. With γ "
        f"just under 3 m its AICc is {number(without.aicc, 2)}, and the paper's model wins.",
    )


def section(run: Run) -> Section:
    found = {row: search(*row)[0] for row in TABLE_1}
    best_row = min(found, key=lambda row: found[row].aicc)
    exact = [row for row in TABLE_1 if matches(row)]
    different = dict.fromkeys(row[0] for row in TABLE_1 if row not in exact)
    curve, r2 = variogram(), explained()
    classes = curve.table
    last_alike, last = significant_reach(curve)
    pcnm, polynomial, random = (found[name, ""].aicc for name in _other_candidates())
    findings = [
        Finding("Distance with a concave-down decay is best", ", ".join(best_row), best_row == BEST),
        Finding("At γ 2.67 and exponent 3, AICc is −102.70 with 7 vectors", str(at_published(BEST)), matches(BEST)),
        Finding("No other γ and exponent do better", str(found[BEST]), found[BEST] == at_published(BEST)),
        Finding("Table 1: every row", f"{len(exact)} of {len(TABLE_1)} rows, to 0.01", not different),
        Finding("PCNM beats the polynomial", f"{number(pcnm, 2)} against {number(polynomial, 2)}", pcnm < polynomial),
        Finding("Random vectors do worst", number(random, 2), random == max(each.aicc for each in found.values())),
        *(
            Finding(
                f"Fig. 3: {claim} {distance} m",
                f"the class from {row['from_distance']:.2f} to {row['to_distance']:.2f} m",
                row["from_distance"] < distance <= row["to_distance"],
            )
            for claim, distance, row in [
                ("positive autocorrelation is significant up to", 2.01, last_alike),
                ("the last significant class is at", 4, last),
            ]
        ),
        *(
            Finding(
                f"Fig. 4: {count} PCNM explain {percent(paper[0])}, and {count} MEM {percent(paper[1])}",
                " and ".join(f"{100 * r2[name][count - 1]:.2f}%" for name in ("PCNM", "MEM")),
                np.allclose([r2[name][count - 1] for name in ("PCNM", "MEM")], paper, rtol=0, atol=0.001),
            )
            for count, paper in [(7, (0.314, 0.362)), (8, (0.342, 0.384))]
        ),
    ]
    rows = [
        (*row, paper, at_published(row), "the same" if found[row] == at_published(row) else found[row])
        for row, paper in TABLE_1.items()
    ]
    blocks = [
        "### Table 1",
        "Each cell gives the lowest AICc, then the number of vectors and the parameters.",
        table(["Neighbours", "Decay", "Paper", "flowgraph, at the paper's parameters", "flowgraph, best"], rows),
        "Choices: the response is Hellinger-transformed and detrended, and all MEM are candidates, the negative ones "
        "too. The printed AICc is garbled; we use n·ln(RSS/n) + 2K + 2K(K + 1)/(n − K − 1), where K counts the "
        "intercept. max(d) is the longest link. The cores lie on a 5 cm lattice, where exact ties decide some links, "
        "so the Delaunay, Gabriel, relative and spanning-tree links are those of R's spdep, from "
        "`tests/reference/mite_links.csv`. flowgraph's own rules settle ties otherwise.",
        guarded(
            list(different) == ["delaunay", "cubic polynomial", "random vectors"],
            "The Delaunay, polynomial and random rows do not reproduce. Ties allow several triangulations, and the "
            "paper does not list its links. Its random vectors are another draw. We cannot explain the polynomial row: "
            "what a subset of the terms explains depends on how they are built, which the paper does not say. Ours are "
            "those of `fg.polynomial`.",
        ),
        _why_another_best(found[BEST]),
        "### Figs 3 and 4",
        image(run, _figure(curve, r2), "dray", "The mites' variogram, and the variation that three bases explain"),
        f"The variogram has the paper's {len(classes)} classes, {classes['to_distance'].iloc[0]:.2f} m wide (0.69 m "
        f"there), and its Bonferroni envelope. It takes {PERMUTATIONS:,} permutations in place of 1,000, which leave "
        "only one or two beyond each limit. Like the paper, we read nothing beyond half the longest distance. Fig. 4 "
        "uses the paper's best weights. Here and in Table 1 we allow one unit in the last printed digit.",
    ]
    return Section("Dray et al. (2006)", findings, blocks)
