"""Every relative link of the manual leads to a file, and every anchor to a heading."""

import re
from collections import Counter
from urllib.parse import unquote

from tests.conftest import ROOT

FENCED = re.compile(r"^ *(```|~~~).*?^ *\1", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\(<?([^\s)>]+)|^\[[^]]+\]: +(\S+)|(?:src|href)=\"([^\"]+)", re.MULTILINE)


def prose(page):
    return FENCED.sub("", page.read_text("utf-8"))


def anchors(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ +(.*)", prose(page), re.MULTILINE)
    plain = (re.sub(r"\]\([^)]*\)", "", heading).strip().lower() for heading in headings)
    slugs = Counter(re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in plain)
    return {f"{slug}-{i}" if i else slug for slug, count in slugs.items() for i in range(count)}


def broken_links(page):
    for target in map("".join, LINK.findall(re.sub(r"`[^`]*`", "", prose(page)))):
        if re.match(r"[a-z]+:", target):
            continue
        name, _, anchor = unquote(target).partition("#")
        file = page.parent / name if name else page
        if not file.exists() or (anchor and file.suffix == ".md" and anchor not in anchors(file)):
            yield target


def test_every_link_resolves():
    pages = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    broken = [f"{page.relative_to(ROOT)}: {link}" for page in pages for link in broken_links(page)]
    assert not broken, "\n".join(["these links lead nowhere:", *broken])


def test_a_missing_file_or_heading_is_found(tmp_path):
    (tmp_path / "a.md").write_text("# The `x` flag, again\n```\n# Code\n```\n")
    (tmp_path / "b.md").write_text(
        "[1](a.md#the-x-flag-again) [`2`](a.md#code) ![3](c.png) [4](#top) [5](https://a.example)"
    )
    assert list(broken_links(tmp_path / "b.md")) == ["a.md#code", "c.png", "#top"]
