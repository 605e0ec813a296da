"""Every link and image in the README and docs leads to a file of the project, and every anchor to a heading.

Addresses on the web are checked for their form only, so that the tests need no network.
"""

import re
from itertools import pairwise
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def tokens(page):
    return MarkdownIt("commonmark").enable("table").parse(page.read_text("utf-8"))


def attributes(page, names):
    """Their values, in Markdown's own links and images and in raw HTML."""
    for block in tokens(page):
        for token in [block, *(block.children or ())]:
            yield from (token.attrs[name] for name in names if name in token.attrs)
            if token.type.startswith("html"):
                yield from re.findall(rf"""\s(?:{"|".join(names)})=["']([^"']*)""", token.content)


def anchors(page):
    """As GitHub makes them: lower case, no punctuation, hyphens for spaces, and a number on a repeat."""
    found, parsed = set(), tokens(page)
    for opening, inline in pairwise(parsed):
        if opening.type == "heading_open":
            text = "".join(each.content for each in inline.children if each.type in ("text", "code_inline"))
            anchor = plain = re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-")
            repeats = 0
            while anchor in found:
                repeats += 1
                anchor = f"{plain}-{repeats}"
            found.add(anchor)
    return found | set(attributes(page, ["id", "name"]))


def is_dead(link, page, root):
    address = urlsplit(link)
    if address.scheme or address.netloc:
        return not (address.scheme in ("http", "https") and address.hostname)
    target = (page.parent / unquote(address.path)).resolve() if address.path else page
    if not (link and target.exists() and target.is_relative_to(root)):
        return True
    return bool(address.fragment) and not (
        target.suffix == ".md" and unquote(address.fragment) in anchors(target)
    )


def dead_links(page, root):
    return [link for link in attributes(page, ["href", "src"]) if is_dead(link, page, root.resolve())]


def mistyped_links(page):
    """Markdown shows a link that it cannot parse as plain text."""
    texts = [each.content for block in tokens(page) for each in block.children or () if each.type == "text"]
    return [text for text in texts if re.search(r"\][(\[]", text)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_and_anchors_lead_somewhere(page):
    assert dead_links(page.resolve(), ROOT) == []
    assert mistyped_links(page) == []


def test_every_page_and_image_is_linked_from_another_page():
    linked = {
        (page.parent / unquote(urlsplit(link).path)).resolve()
        for page in PAGES
        for link in attributes(page, ["href", "src"])
    }
    assert [file for file in (ROOT / "docs").rglob("*.*") if file.resolve() not in linked] == []


def test_links_that_markdown_cannot_parse_are_found(tmp_path):
    mistakes = ["[a](two words.md)", "[b](open.md", "[c][undefined]"]
    (tmp_path / "page.md").write_text("\n\n".join([*mistakes, "[d](fine.md) `e[0](1)` W[i,j]"]))
    assert mistyped_links(tmp_path / "page.md") == mistakes


def test_each_kind_of_dead_link_is_found(tmp_path):
    (tmp_path / "other.md").write_text(
        '# 1. waterfill\'s `gain`?\n## Twice\n## Twice\n```sh\n# comment\n```\n<a id="own"></a>\n'
    )
    (tmp_path / "page.md").write_text(
        "# Here\n[a](other.md#1-waterfills-gain) [b](other.md#twice-1) [c](#here) [d](other.md#own)\n"
        "[e](https://example.org/#x) `[f](code.md)`\n\n"
        "[g](gone.md) [h](other.md#comment) [i\nj](#there) ![k](gone.png) [l][m] <img src='lost.svg'>\n"
        "[n](..) [o](htps://example.org)\n\n| p |\n|---|\n| [q](other.md#twice-2) |\n\n[m]: other.md#Twice\n"
    )
    assert dead_links(tmp_path / "page.md", tmp_path) == [
        *("gone.md", "other.md#comment", "#there", "gone.png", "other.md#Twice", "lost.svg"),
        *("..", "htps://example.org", "other.md#twice-2"),
    ]
