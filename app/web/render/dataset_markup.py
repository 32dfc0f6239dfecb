"""A dataset's metadata as a schema.org `Dataset` for search engines, and its licence's name."""

import re
from datetime import datetime

from app import times
from app.archive.repositories.metadata import Metadata
from app.archive.repositories.repos import Repository
from app.archive.write.releases import Release
from app.rdf.syntax import WRITABLE
from app.web import context
from app.web.render.layout import api, release_name

_MAX_TEXT = 5000
_CREATIVE_COMMONS = re.compile(
    r"https?://creativecommons\.org/(?:licenses/(by[a-z-]*)|publicdomain/zero)/(\d\.\d)(?:/|/legalcode)?"
)


def license_name(text: str) -> str:
    """The usual short name of a Creative Commons licence, or else the text itself."""
    if match := _CREATIVE_COMMONS.fullmatch(text):
        return f"CC {match[1].upper()} {match[2]}" if match[1] else f"CC0 {match[2]}"
    return text


def of(
    repo: Repository,
    about: Metadata,
    description: str | None,
    release: Release | None,
    time: datetime,
) -> dict[str, object]:
    name = about.title or str(repo)
    downloads = [
        {
            "@type": "DataDownload",
            "encodingFormat": syntax.media_type,
            "contentUrl": api(repo, "/dump", datetime=time, format=syntax.name),
        }
        for syntax in WRITABLE
    ]
    fields = {
        "@context": "https://schema.org/",
        "@type": "Dataset",
        "name": name,
        "description": (description or f"{name}, with each of its past versions.")[:_MAX_TEXT],
        "url": f"{context.root_url()}/{repo}",
        "sameAs": about.homepage,
        "identifier": about.doi_url,
        "license": about.license,
        "publisher": about.publisher and {"name": about.publisher},
        "creator": [{"name": one} for one in about.creators],
        "version": release and release.name and release_name(release.name),
        "datePublished": release and times.iso(release.time),
        "distribution": downloads,
    }
    return {field: value for field, value in fields.items() if value}
