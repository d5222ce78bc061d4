"""A quick look at the size of every test, and the machinery that measures it."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import flowgraph as fg
from validation.__main__ import PARTS, main
from validation.overview import overview
from validation.page import Finding, Section, guarded
from validation.simulation import RECHECK, ROOT, Estimate, Run, Size
from validation.size_cases import BOUNDS, CASES


def uniform_p(seed):
    return np.random.default_rng(seed).uniform()


@cache
def null_p_values(name):
    return Run().simulate(f"quick: {name}", CASES[name], 10)


def look_uniform(p, *, bound=False):
    """Few simulations say little about 5%, but a broken test moves all its p-values."""
    return stats.kstest(p, "uniform", alternative="greater" if bound else "two-sided").pvalue > 0.01 / len(CASES)


@pytest.mark.parametrize("name", CASES)
def test_null_p_values_are_uniform(name):
    p = null_p_values(name)
    assert ((p > 0) & (p <= 1)).all()
    assert look_uniform(p, bound=name in BOUNDS)


def test_all_the_tests_together_reject_one_time_in_twenty():
    p = np.concatenate([null_p_values(name) for name in CASES if name not in BOUNDS])
    assert stats.binomtest(int(np.sum(p <= 0.05)), len(p), 0.05).pvalue > 0.01


@pytest.mark.parametrize(
    ("name", "owner", "function", "ignored"),
    [
        ("RDA within blocks", fg.Ordination, "test", "blocks"),
        ("CCA within blocks", fg.Ordination, "test", "blocks"),
        ("Partial RDA", fg, "rda", "condition"),
        ("Moran's I of residuals", fg, "moran", "covariates"),
    ],
)
def test_a_test_that_ignores_an_argument_is_caught(monkeypatch, name, owner, function, ignored):
    sound = getattr(owner, function)
    monkeypatch.setattr(owner, function, lambda *arguments, **options: sound(*arguments, **options | {ignored: None}))
    assert not look_uniform(null_p_values.__wrapped__(name))


def test_the_number_of_workers_changes_no_result():
    alone, shared = (Run(jobs).simulate("workers", CASES["Moran's I"], 260) for jobs in (1, 2))
    np.testing.assert_array_equal(alone, shared)


@pytest.mark.parametrize(
    ("factor", "bound", "holds"), [(0.5, False, False), (0.5, True, False), (3, False, False), (3, True, True)]
)
def test_a_wrong_size_is_measured_again_and_shown_in_bold(factor, bound, holds):
    result = Run().size("wrong", lambda seed: factor * uniform_p(seed), 1000, bound=bound)
    assert result.holds == holds != str(result).startswith("**")
    assert holds or result.second.count == RECHECK * 1000


def test_a_miss_by_chance_stays_on_the_page():
    result = Size(Estimate.rate(np.arange(2000) < 125), Estimate.rate(np.arange(6000) < 300))
    assert result.holds
    assert str(result) == "6.2 (5.2 to 7.4); again: 5.0 (4.5 to 5.6)"


def test_the_published_overview_sums_up_the_published_pages():
    pages = ROOT / "docs" / "validation"
    text = (pages / "index.md").read_text(encoding="utf-8")
    assert text == overview(pages, PARTS)
    assert all(f"({part}.md)" in text for part in PARTS) and "Not yet explained" not in text


def test_the_overview_lists_what_does_not_agree(tmp_path):
    section = Section("Paper (2006)", [Finding("one", "1", True), Finding("two", "3", False)], ["### More"])
    (tmp_path / "dray2006.md").write_text(section.page())
    text = overview(tmp_path, PARTS)
    assert "| [Paper (2006)](dray2006.md) | two | 3 |" in text.partition("Not yet explained")[2]
    assert "| one |" not in text and "\n## More" in section.page()
    with pytest.raises(AssertionError, match="no longer support"):
        guarded(False, "It agrees.")


def test_a_partial_run_leaves_the_published_page_alone(tmp_path, monkeypatch):
    monkeypatch.setattr("validation.__main__.ROOT", tmp_path)
    main(["bauman2018", "--scale", "0.01", "--jobs", "1"])
    assert "# Bauman et al. (2018)" in (tmp_path / "results" / "validation" / "bauman2018.md").read_text(
        encoding="utf-8"
    )
    assert not (tmp_path / "docs").exists()
