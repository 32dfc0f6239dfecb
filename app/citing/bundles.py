"""Bundles: a citation with what was cited, as a zipped BagIt bag that can be checked offline."""

import json
import shutil
import tempfile
from hashlib import sha256
from importlib import resources
from pathlib import Path
from typing import IO

from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
from app.citing import citation, cite, query_results
from app.citing.citation import Citation
from app.copies import bags
from app.errors import Invalid
from app.sources.decompression import Stream

NAME, VERSION = "everwas-citation", 1

_CITATION, _QUERY = "citation.json", "query.rq"
_CONTENTS = (cite.STATEMENTS, query_results.TABLE, query_results.GRAPH)
_MAX_CITATION = 4 << 20


def write(
    archive: Archive, repo: Repository, asked: cite.Asked, root: str, output: IO[bytes]
) -> Citation:
    with tempfile.TemporaryFile() as content:
        cited, name = cite.make(archive, repo, asked, root, content)
        with bags.zipped(output, "citation") as bag:
            content.seek(0)
            with bag.file(name) as file:
                shutil.copyfileobj(content, file)
            for other, text in _texts(cited).items():
                bag.add(other, text)
            facts = {"format": NAME, "version": VERSION, **cited.as_json()}
            bag.add(_CITATION, json.dumps(facts, indent=2).encode() + b"\n")
            bag.add(
                "README.md", resources.files(__package__).joinpath("bundle_readme.md").read_bytes()
            )
            bag.finish({"External-Description": cited.what, "External-Identifier": cited.url})
    return cited


def _texts(cited: Citation) -> dict[str, bytes]:
    found = {
        "citation.txt": citation.as_text(cited),
        "citation.bib": citation.as_bibtex(cited),
        "citation.csl.json": citation.as_csl(cited),
        _QUERY: cited.query,
    }
    return {name: text.encode(errors="replace") for name, text in found.items() if text}


def read(source: Path | Stream, limit: int) -> Citation:
    """Check a bundle, and return its citation. `limit` is for its bytes when unpacked."""
    with bags.opened(source, "The bundle", [_CITATION], limit) as bag:
        try:
            facts = json.loads(bag.get(_CITATION).read(_MAX_CITATION))
            if facts["format"] == NAME and facts["version"] != VERSION:
                raise Invalid("The bundle is from a newer Everwas. Upgrade this one to read it.")
            cited = Citation.from_json(facts)
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            raise Invalid(f"The bundle is damaged: its {_CITATION} cannot be read.") from error
        if [*filter(None, map(bag.checksum, _CONTENTS))] != [cited.sha256]:
            raise Invalid("The bundle was altered: its data does not have the cited checksum.")
        query = cited.query and sha256(cited.query.encode(errors="replace")).hexdigest()
        if bag.checksum(_QUERY) != query:
            raise Invalid("The bundle was altered: its query is not the one that was cited.")
    return cited
