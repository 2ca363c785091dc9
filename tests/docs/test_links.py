"""Relative links, their anchors and images resolve, and no page or figure is left unreachable."""

import re
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2].resolve()
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)


def links(page):
    """The file and the anchor of each relative link."""
    targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page)))
    parts = [target.partition("#") for target in targets if "://" not in target]
    return [((page.parent / path).resolve() if path else page, anchor) for path, _, anchor in parts]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    slugs = Counter(re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings)
    # A heading that repeats is numbered from its second use.
    return {f"{slug}-{k}" if k else slug for slug, uses in slugs.items() for k in range(uses)}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_images_resolve(page):
    broken = [
        f"{file.name}#{anchor}"
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert not broken


@pytest.mark.parametrize("contents", ["README.md", "docs/index.md"])
def test_the_contents_link_to_every_page(contents):
    assert not set(PAGES[1:]) - {ROOT / contents} - {file for file, _ in links(ROOT / contents)}


def test_every_figure_is_shown():
    shown = {file for page in PAGES for file, _ in links(page)}
    assert not set((ROOT / "docs" / "figures").iterdir()) - shown
