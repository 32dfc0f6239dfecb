import re
from urllib.parse import urldefrag, urljoin

import pytest

from app.web.render import manual
from tests.services import ROOT
from tests.support import sqlite_only


@sqlite_only
@pytest.mark.slow
def test_every_link_in_the_served_manual_resolves(stranger):
    urls = ["/-/manual/", *(f"/-/manual/{name}" for name in manual.names())]
    pages = {url: stranger.get(url).text for url in urls}
    for url, html in pages.items():
        article = html.partition("<article")[2].partition("</article>")[0]
        assert "<h1" in article and " style=" not in article, url
        for href in re.findall(r'<a href="(?!https?:)(.*?)"', article):
            target, anchor = urldefrag(urljoin(url, href))
            assert not anchor or f'id="{anchor}"' in pages[target], (url, href)
            assert target in pages, (url, href)


def test_pages_link_only_to_pages_of_the_manual():
    templates = "".join(one.read_text() for one in ROOT.glob("app/web/templates/**/*.html"))
    named = set(re.findall(r'"((?:guides|reference|operating)/\w+)"', templates))
    assert named and named <= manual.names()
    for name, anchor in re.findall(r'ui.help\("([\w/]+)", "([\w-]+)"', templates):
        assert f'id="{anchor}"' in manual.page(name).html, (name, anchor)


@sqlite_only
def test_only_the_manual_is_served(stranger):
    assert "The publisher's guide" in stranger.text("/-/manual/")
    image = re.search(r'<img src="(\.\..*?)"', stranger.get("/-/manual/guides/researcher").text)[1]
    assert stranger.get(urljoin("/-/manual/guides/", image)).mimetype == "image/png"
    for name in ("nothing", "..%2FREADME", "../README.md", "images/../README.md"):
        assert stranger.get(f"/-/manual/{name}").status_code == 404
