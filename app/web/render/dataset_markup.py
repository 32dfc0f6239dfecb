"""A dataset as a schema.org `Dataset` in JSON-LD, which dataset search engines read."""

from datetime import datetime

from app import times
from app.archive.repositories.metadata import Metadata
from app.archive.repositories.repos import Repository
from app.archive.write.releases import Release
from app.rdf.syntax import WRITABLE
from app.web import context
from app.web.render.layout import api, release_name


def of(
    repo: Repository, about: Metadata, release: Release | None, time: datetime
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
        "description": repo.description or f"{name}, with each of its past versions.",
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
