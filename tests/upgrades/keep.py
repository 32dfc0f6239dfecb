"""Keeps today's storage format as a fixture: python -m tests.upgrades.keep

Run it once for each release that changes the schema, and never change what it has written.
"""

import json
import lzma
import os
import subprocess
import sys
import tempfile
from contextlib import closing
from datetime import timedelta
from pathlib import Path

import sqlalchemy as sa

from app.citing import bundles
from app.copies import history_format
from app.db import migrate
from app.web import create_app
from config import Settings
from tests import services
from tests.local_web import NETWORK, Web
from tests.services import ROOT
from tests.support import Api
from tests.upkeep.conftest import MANY

PLUTO = "http://example.org/solar/Pluto"
PATHS = [
    *(f"/api/demo/solar{path}" for path in ("/log", "/stats", "/changes?states=true", "/settings")),
    *(f"/api/demo/solar/dump?datetime={year}-06-01" for year in (2006, 2007, 2020, 2026)),
    f"/api/demo/solar/timemap/json/{PLUTO}",
    f"/api/demo/solar/memento/20060101000000/{PLUTO}",
    *(f"/api/demo/vault{path}" for path in ("/dump", "/log", "/dynamics", "/collaborators")),
    *(f"/api/demo/vault/profiles/1{path}" for path in ("/export", "/reports/1", "/triples")),
    "/api/demo/vault/observations?format=json",
    *(
        f"/api/demo/places{path}"
        for path in ("/settings", "/log", "/dump", "/amendments", "/releases")
    ),
    "/api/demo/places?key=http://ex.test/a%23spot",
    "/api/-/user",
]


def everwas(settings, *arguments, stdin=None):
    command, variables = [services.EVERWAS, *arguments], os.environ | services.variables(settings)
    return subprocess.check_output(command, env=variables, input=stdin, text=True).strip()


def fill(settings):
    """The example, and a private repository with a dictionary, a profile and a crawl."""
    everwas(settings, "user", "add", "demo", "--password-stdin", stdin="fixture only")
    everwas(settings, "user", "add", "guest")
    everwas(settings, "repo", "add", "demo/solar")
    everwas(settings, "import", "demo/solar", *sorted(ROOT.glob("examples/solar-system/*.ttl")))
    everwas(settings, "repo", "add", "demo/vault", "--private")
    everwas(settings, "repo", "share", "demo/vault", "guest", "read")
    api = Api(create_app(settings).test_client(), everwas(settings, "token", "add", "demo"))
    api.base = "/api/demo/vault"
    api.dump(MANY, "2020-01-01")
    for day, value in ((2, 1), (4, 1), (3, 2), (5, 1)):
        api.push(f':s :p "{"long " * 40}", {value} .', f"2020-01-0{day}", m=f"day {day}")
    api.send("POST", "/takedown", key="http://ex.test/r7")
    with closing(Web()) as web:
        uri = web.site().serve("/a", "<> :p [ :q 1 ] .")
        everwas(settings, "profile", "add", "demo/vault", uri)
        everwas(settings, "profile", "update", "demo/vault", uri)
        everwas(settings, "crawl", "demo/vault", "-", stdin=uri)
    fill_records(settings, api)
    everwas(settings, "index")
    responses = {path: api.client.get(path, headers=api.auth) for path in PATHS}
    assert all(response.status_code == 200 for response in responses.values())
    api.client.application.extensions["everwas"].close()
    return {"headers": api.auth, "answers": {p: r.json or r.text for p, r in responses.items()}}


def fill_records(settings, api):
    """A repository whose rule was stated late, with a batch, a named author and a block."""
    everwas(settings, "repo", "add", "demo/places")
    api.base = "/api/demo/places"
    api.dump(
        ":a :at <http://ex.test/a#spot> . <http://ex.test/a#spot> :depth 1 . :b :p 1 .",
        "2020-01-01",
    )
    everwas(settings, "repo", "edit", "demo/places", "--by", "document")
    line = {"key": "http://ex.test/c", "text": "<#it> <p> 1 .", "author": "The survey office"}
    assert api.send("POST", "/batch", json.dumps(line), {"Idempotency-Key": "1"}).json["created"]
    api.send("POST", "/takedown", key="http://ex.test/b", block="true")
    everwas(settings, "repo", "edit", "demo/places", "--title", "Places", "--creator", "The office")
    api.send("PATCH", "/releases", json.dumps({"name": "first"}), datetime="2020-01-01")
    everwas(settings, "release", "rename", "demo/places", "@first", "1.0")


def keep_bags(settings):
    """A package and bundles, unless those of today's format versions are kept already."""
    (folder := Path(__file__).with_name("bags")).mkdir(exist_ok=True)
    if not (package := folder / f"package-{history_format.VERSION}.zip").exists():
        everwas(settings, "repo", "export", "demo/places", package)
    kinds = {"release": (), "resource": ("--key", "http://ex.test/a")}
    kinds["query"] = "--query", "SELECT * { ?s ?p ?o }"
    for kind, options in kinds.items():
        if not (bundle := folder / f"bundle-{bundles.VERSION}-{kind}.zip").exists():
            everwas(
                settings, "cite", "demo/places", "--datetime", "@1.0", *options, "--bundle", bundle
            )


def main():
    (folder := Path(__file__).with_name(migrate.revisions()[-1])).mkdir()
    with tempfile.TemporaryDirectory() as scratch, services.mariadb_database() as url:
        lite = Settings(Path(scratch), fetch_allow=(NETWORK,), fetch_delay=timedelta())
        kept = {"answers.json": json.dumps(fill(lite), indent=1).encode()}
        keep_bags(lite)
        everwas(lite, "backup", backup := folder / "backup.jsonl.gz")
        kept["everwas.db"] = lite.data_path("everwas.db").read_bytes()
        for command in (("restore", backup), ("index",)):
            everwas(Settings(Path(scratch, "other"), url), *command)
        target = sa.make_url(url)
        dump = ["mariadb-dump", *services.login_options(target), "--hex-blob", "--skip-comments"]
        kept["mariadb.sql"] = subprocess.check_output([*dump, target.database])
    for name, data in kept.items():
        (folder / f"{name}.xz").write_bytes(lzma.compress(data))
    print(f"Wrote {folder.relative_to(ROOT)}", file=sys.stderr)


if __name__ == "__main__":
    main()
