"""Every example in the README and the manual prints what its page shows, and every link leads somewhere."""

import re

import pytest

from docs.refresh import EXAMPLE, PAGES, with_outputs
from tests.support import ROOT

NUMBER = re.compile(r"(-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[+-]\d+)?)")
CITATION = re.compile(r"([A-Z][\w-]+)(?:(?:, [A-Z][\w-]+)* and [A-Z][\w -]+| et al\.),?\s\(?((?:19|20)\d\d)\b")


def name(page):
    return str(page.relative_to(ROOT))


def words_and_numbers(text):
    parts = NUMBER.split(text)
    return ["".join(part.split()) for part in parts[::2]], [float(part.replace(",", "")) for part in parts[1::2]]


@pytest.mark.parametrize("page", [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))], ids=name)
def test_the_examples_print_what_the_page_shows(page):
    """`make outputs` writes them anew. Another machine may round the last printed digit the other way."""
    (words, numbers), (shown_words, shown) = map(words_and_numbers, (with_outputs(page), page.read_text("utf-8")))
    assert words == shown_words
    assert numbers == pytest.approx(shown, rel=0.01, abs=0.0011)


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=name)
def test_the_links_lead_somewhere(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], file


def test_every_work_that_the_manual_cites_is_in_the_bibliography():
    works = re.findall(r"^- (.*?)\((\d{4})\)", (ROOT / "docs" / "bibliography.md").read_text("utf-8"), re.MULTILINE)
    pages = [*PAGES, *(ROOT / "docs").rglob("tutorials/*.ipynb")]
    cited = {citation for page in pages for citation in CITATION.findall(page.read_text("utf-8"))}
    assert len(cited) > 5
    assert not {
        (author, year) for author, year in cited if not any(author in who and year == when for who, when in works)
    }
