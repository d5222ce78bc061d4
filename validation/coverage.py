"""How often the 95% intervals of a mixed model hold the truth, for each family."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import flowgraph as fg
from validation.page import Finding, Section, percent, spread, table
from validation.simulation import Estimate, Run

N_SITES, N_OBSERVED = 400, 320
TRIALS, DISPERSION, SLOPE = 10, 3, 0.5
LOW, HIGH = 0.93, 0.97
# For each case: its family, the intercept, and the variance of the noise.
CASES = {
    "Gaussian": ("gaussian", 10.0, 0.2),
    "Poisson": ("poisson", 1.5, 0.2),
    "Negative binomial": ("negative_binomial", 1.5, 0.0),
    f"Binomial, {TRIALS} trials": ("binomial", 0.0, 0.2),
    "Presences, one visit": ("binomial", 0.0, 0.0),
}
TARGETS = ("Unsampled sites", "Their mean", "The slope")


def random_river(rng: np.random.Generator) -> fg.FlowGraph:
    """Each reach flows into one of the ten made before it, and has a site at its top."""
    sources = np.arange(1, N_SITES)
    targets = rng.integers(np.maximum(sources - 10, 0), sources)
    edges = pd.DataFrame({"source": sources, "target": targets, "length": rng.uniform(0.2, 1.8, N_SITES - 1)})
    return fg.FlowGraph.from_edges(edges, range(N_SITES))


def trial(case: str, seed: int) -> list[float]:
    """The share of each of `TARGETS` that its interval holds, and whether the fit was said to diverge."""
    (family, intercept, noise), rng = CASES[case], np.random.default_rng(seed)
    river = random_river(rng)
    covariance = 0.5 * river.tail_up(range=15).covariance() + 0.5 * river.tail_down(range=8).covariance()
    x = pd.Series(rng.normal(size=N_SITES), name="x")
    eta = intercept + SLOPE * x + np.linalg.cholesky(covariance + noise * np.eye(N_SITES)) @ rng.normal(size=N_SITES)
    trials = TRIALS if "trials" in case else None
    if family == "gaussian":
        truth = values = eta
    elif family == "binomial":
        truth = expit(eta)
        values = rng.binomial(trials or 1, truth)
    else:
        truth = np.exp(eta)
        values = rng.poisson(truth * (1 if family == "poisson" else rng.gamma(DISPERSION, 1 / DISPERSION, N_SITES)))
    observed, others = np.split(rng.permutation(N_SITES), [N_OBSERVED])

    with warnings.catch_warnings(action="ignore", category=fg.FlowGraphWarning):
        model = fg.mixed_model(pd.Series(values)[observed], river, covariates=x, family=family, trials=trials)
        at_sites, mean = model.predict().loc[others], model.predict_mean(others)
    pairs = (at_sites, truth[others]), (mean, truth[others].mean()), (model.coefficients.loc["x"], SLOPE)
    return [*(np.mean((ends["lower"] <= true) & (true <= ends["upper"])) for ends, true in pairs), not model.converged]


def section(run: Run) -> Section:
    count = run.count(200)
    results = {case: run.simulate(f"intervals, {case}", partial(trial, case), count) for case in CASES}
    sites = {case: Estimate.mean(held[:, 0]) for case, held in results.items()}
    others = {case: [Estimate.rate(held[:, column]) for column in (1, 2)] for case, held in results.items()}
    rates = [rate for pair in others.values() for rate in pair]
    findings = [
        *(
            Finding(
                f"{case}: intervals hold 93% to 97% of unsampled sites", percent(rate.value), LOW <= rate.value <= HIGH
            )
            for case, rate in sites.items()
        ),
        Finding(
            "Intervals for a mean over sites and for a slope hold 93% to 97%, within chance",
            spread(rate.value for rate in rates),
            all(rate.upper >= LOW and rate.lower <= HIGH for rate in rates),
        ),
    ]
    blocks = [
        f"Each case is {count:,} random rivers of {N_SITES} sites, of which {N_OBSERVED} are observed. The truth is a "
        f"covariate with a slope of {SLOPE}, a tail-up and a tail-down process with a variance of 0.5 each, and noise "
        "with a variance of 0.2 where the family can tell it from its own scatter. The negative binomial has a "
        f"dispersion of {DISPERSION}. Every variance and range is estimated, by the default call.",
        "An interval must hold a new observation for the Gaussian family, and the true rate or probability for the "
        "others. The table gives percentages, each with its 95% confidence interval.",
        table(
            ["Response", *TARGETS, "Fits that diverge"],
            [(case, sites[case], *others[case], int(results[case][:, 3].sum())) for case in CASES],
        ),
    ]
    return Section("Intervals of mixed models", findings, blocks)
