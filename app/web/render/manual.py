"""The manual's Markdown files as HTML."""

import re
from functools import cache
from pathlib import Path
from posixpath import dirname, join, normpath
from typing import NamedTuple

from markdown_it import MarkdownIt
from markdown_it.token import Token

_ROOT = Path(__file__).parents[3]
_INSTALLED = _ROOT / "_everwas_manual"
FOLDER = _INSTALLED if _INSTALLED.is_dir() else _ROOT / "docs"
INDEX = "README"


class Page(NamedTuple):
    title: str
    html: str
    sections: list[tuple[str, str]]
    """The anchor and the text of each second-level heading."""


@cache
def names() -> frozenset[str]:
    return frozenset(str(one.relative_to(FOLDER).with_suffix("")) for one in FOLDER.rglob("*.md"))


@cache
def page(name: str) -> Page:
    """Render one of the `names`. Its anchors are those that GitHub gives it."""
    parser = MarkdownIt("commonmark", {"html": False}).enable("table")
    tokens = parser.parse((FOLDER / f"{name}.md").read_text(encoding="utf-8"))
    headings = []
    for position, token in enumerate(tokens):
        if token.type == "heading_open":
            text = tokens[position + 1].content.replace("`", "")
            token.attrSet("id", anchor := re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-"))
            headings.append((token.tag, anchor, text))
        elif token.type in ("th_open", "td_open") and token.attrs:
            token.attrs = {"class": "number"}  # the Content-Security-Policy allows no style
        elif token.children:
            _relink(name, token.children)
    html = parser.renderer.render(tokens, parser.options, {})
    for tag in ("pre", "table"):  # they may scroll, so the keyboard must reach them
        html = html.replace(f"<{tag}>", f'<{tag} tabindex="0">')
    return Page(headings[0][2], html, [one[1:] for one in headings if one[0] == "h2"])


def _relink(name: str, tokens: list[Token]) -> None:
    """Point links at pages, not files. A link to another file of the source becomes plain text."""
    for token in tokens:
        path, mark, anchor = str(token.attrs.get("href", "")).partition("#")
        if path and ":" not in path:
            if normpath(join(dirname(name), path)).removesuffix(".md") in names():
                token.attrSet("href", f"{path.removesuffix('.md')}{mark}{anchor}")
            else:
                del token.attrs["href"]
