"""A repository on a server, as a `Backend`. No database is opened."""

import json
import os
import shutil
from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import IO, TYPE_CHECKING, cast
from urllib.parse import quote, unquote

import click

import everwas
from app import hints, times
from app.cli import common
from app.cli.backends.interface import Json, NotesRequest, SeriesRequest, State
from app.errors import Unauthenticated
from app.rdf.syntax import TURTLE, Syntax
from config import Settings
from everwas import transfers
from everwas.connection import Connection

if TYPE_CHECKING:
    from app.batches.options import Options as BatchOptions
    from app.citing.citation import Citation
    from app.citing.cite import Asked
    from app.notes.output import Written
    from app.notes.upgrading.replacements import Replacement
    from app.rdf.parse import Document
    from app.rdf.parsers.jsonld_contexts import ContextLoader
    from app.sources.destinations import Destination

_PAGE = 10_000
_TIMEOUT = 3600  # seconds. A server with no worker is silent until an import is stored


class Remote:
    def __init__(self, url: str) -> None:
        self._token = os.environ.get("EVERWAS_TOKEN", "").strip()
        try:
            self._server = Connection(url, self._token, _TIMEOUT)
        except everwas.Invalid as error:
            raise click.UsageError(str(error)) from error
        self._server.notify = lambda message: common.note(common.printable(message))
        click.get_current_context().with_resource(self._server.session)

    @cached_property
    def settings(self) -> Settings:
        return Settings.from_environment()

    @property
    def contexts(self) -> "ContextLoader":
        from app.fetch import contexts

        return partial(contexts.download, self.settings)

    def time_of(self, moment: common.Moment | None) -> datetime:
        if isinstance(moment, str):
            return times.parse_time(self._server.json("/state", {"datetime": moment})["datetime"])
        return moment or times.END

    def get(self, uri: str, time: datetime, syntax: Syntax, output: IO[bytes]) -> None:
        self._copy("", {"key": uri, "datetime": _or_none(time), "format": syntax.name}, output)

    def export(self, time: datetime, syntax: Syntax, output: IO[bytes]) -> None:
        self._copy("/dump", {"datetime": _or_none(time), "format": syntax.name}, output)

    def diff(
        self, start: datetime, end: datetime, uri: str | None, as_json: bool, output: IO[bytes]
    ) -> None:
        form = "json" if as_json else "patch"
        self._copy(
            "/diff", {"from": start, "to": _or_none(end), "key": uri, "format": form}, output
        )

    def log(self, uri: str | None, limit: int | None, unchanged: bool) -> list[Json]:
        query = {"key": uri, "limit": min(limit or _PAGE, _PAGE), "unchanged": unchanged}
        return [*islice(self._server.listed("log", query), limit)]

    def releases(self, with_checksums: bool = False) -> list[Json]:
        return [
            *self._server.listed("releases", {"checksums": None if with_checksums else "false"})
        ]

    def package(self, path: Path) -> None:
        from app.copies import bags, packages
        from app.sources.decompression import Stream

        with bags.creating(path) as draft, self._download("/package", {}) as body:
            is_zip, limit = bags.is_zip(path), self.settings.max_unpacked
            wanted = () if is_zip else packages.FILES
            with bags.opened(Stream.of(body), packages.WHAT, wanted, limit) as bag:
                if is_zip:
                    bags.copy(body, draft)
                else:
                    bag.unpack(draft)

    def import_package(self, path: Path, private: bool | None) -> Json:
        from app.copies import bags, packages

        self._require_token()
        query = {"private": None if private is None else str(private).lower()}
        with transfers.scratch_file() as body, common.progress_bar("Sending") as advance:
            bags.as_zip(path, packages.WHAT, packages.FILES, self.settings.max_unpacked, body)
            kind = {"Content-Type": bags.MEDIA_TYPE}
            answer = self._server.request(
                "PUT", "/package", query, body=body, headers=kind, progress=advance
            )
        if warning := answer.headers.get("Everwas-Warning"):
            common.warn(unquote(warning))
        return dict(answer.json())

    def cite(self, asked: "Asked", bundle: IO[bytes] | None) -> "Citation":
        from app.citing import bundles
        from app.citing.citation import Citation
        from app.sources.decompression import Stream

        query = {"datetime": _or_none(asked.time), "key": asked.key}
        query["format"] = "bundle" if bundle else "json"
        answer = self._server.with_sparql("/cite", query, asked.query)
        if bundle is None:
            return Citation.from_json(answer.json())
        with answer.body as body:
            shutil.copyfileobj(body, bundle)
            body.seek(0)
            return bundles.read(Stream.of(body), self.settings.max_unpacked)

    def compare(self, cited: "Citation") -> Json:
        query = {"datetime": cited.time, "key": cited.key, "sha256": cited.sha256}
        query["written"] = cited.written
        return dict(self._server.with_sparql("/cite/check", query, cited.query).json())

    def stats(self) -> Json:
        return dict(self._server.json("/stats"))

    def query(self, text: str, time: datetime, form: str | None, output: IO[bytes]) -> None:
        accept = f"text/tab-separated-values, {TURTLE.media_type}"
        answer = self._server.request(
            "POST",
            "/sparql",
            {"datetime": _or_none(time), "format": form},
            body=text.encode(errors="surrogateescape"),
            headers={"Content-Type": "application/sparql-query", "Accept": accept},
            is_read=True,
        )
        with answer.body:
            shutil.copyfileobj(answer.body, output)

    def series(self, asked: SeriesRequest, output: IO[bytes]) -> None:
        query = {"over": asked.over, "from": asked.start, "to": _or_none(asked.end)}
        more = {"changes_only": asked.changes_only, "format": asked.form}
        with self._server.with_sparql("/series", {**query, **more}, asked.text).body as body:
            shutil.copyfileobj(body, output)

    def volatility(self, by: str, limit: int) -> list[Json]:
        return [*self._server.json("/volatility", {"by": by, "limit": limit})["rows"]]

    def notes(self, asked: NotesRequest, output: IO[bytes]) -> "Written":
        from app.notes.output import Written

        query = {"from": asked.start, "to": _or_none(asked.end), "key": asked.key}
        fields = {"used": asked.used, "policy": asked.policy and asked.policy.text}

        def get(form: str, limit: int | None) -> bytes:
            given = query | {"format": form, "limit": limit}
            if asked.used is None and asked.policy is None:
                return self._download("/notes", given).read()
            body, kind = json.dumps(fields).encode(), {"Content-Type": "application/json"}
            return self._server.request(
                "POST", "/notes", given, body=body, headers=kind, is_read=True
            ).read()

        output.write(text := get("json" if asked.is_json else "md", asked.limit))
        return Written.from_json(json.loads(text if asked.is_json else get("json", 1)))

    def replacements(self, start: datetime | None, end: datetime) -> list["Replacement"]:
        from app.notes.upgrading.replacements import Replacement

        found = self._server.json(
            "/replacements", {"from": start, "to": _or_none(end), "format": "json"}
        )
        return [Replacement(*map(one.get, Replacement._fields)) for one in found["replacements"]]

    def follow(self, fields: Json) -> Json:
        self._require_token()
        body, kind = json.dumps(fields).encode(), {"Content-Type": "application/json"}
        return dict(
            self._server.request("POST", "/notifications", {}, body=body, headers=kind).json()
        )

    def state(self, time: datetime) -> State:
        def descriptions() -> Iterator[tuple[str, bytes]]:
            with self._download("/descriptions", query) as lines:
                yield from ((one["key"], one["state"].encode()) for one in map(json.loads, lines))

        found = self._server.json("/state", query := {"datetime": _or_none(time)})
        heading = {name: found[name] for name in ("datetime", "release")}
        rule = found.get("by"), found.get("key_template"), found.get("policy") or ""  # not in 0.2
        return State(
            found["repository"], found["title"], heading, found["empty"], descriptions(), *rule
        )

    def destination(self) -> "Destination":
        from app.cli.backends.remote_import import OnServer

        self._require_token()
        return OnServer(self._server)

    def push(
        self,
        uri: str,
        document: "Document",
        time: datetime | None,
        message: str | None,
        update: bool,
        author: str | None = None,
    ) -> Json:
        self._require_token()
        query = {"key": uri, "datetime": time, "m": message, "author": author, "update": update}
        query |= {"base": document.base, "lenient": document.lenient}
        query |= {"format": document.syntax.name if document.syntax else None}
        charset = f"; charset={quote(document.charset)}" if document.charset else ""
        with transfers.packed(cast(IO[bytes], document.stream)) as body:
            answer = self._server.request(
                "PUT",
                "",
                query,
                body=body,
                headers={"Content-Type": f"application/octet-stream{charset}"},
                is_repeatable=time is not None,
            )
        found = hints.from_parts(answer.json())
        warnings = [*found.get("warnings", ()), *filter(None, [answer.warning])]
        receipt = {name: found[name] for name in ("changed", "datetime", "added", "removed")}
        return receipt | {"warnings": warnings}

    def batch(self, text: IO[bytes], options: "BatchOptions") -> tuple[Json, Iterable[Json]]:
        self._require_token()
        names = ("author", "key_template", "update", "lenient", "force", "dry_run")
        query = {name: getattr(options, name) for name in names}
        query |= {"datetime": options.time, "m": options.message}
        with transfers.packed(text) as body, common.progress_bar("Sending") as advance:
            found = self._server.batch(body, query, progress=advance)
        del found["repeated"]  # only by a retry, since the key was new
        receipts = found.pop("receipts")
        return hints.from_parts(found), map(hints.from_parts, receipts)

    def _require_token(self) -> None:
        if not self._token:
            raise Unauthenticated("Writing to a server needs a token. Put it in EVERWAS_TOKEN.")

    def _download(self, path: str, query: Json) -> IO[bytes]:
        with common.progress_bar("Downloading") as advance:
            return self._server.request("GET", path, query, progress=advance).body

    def _copy(self, path: str, query: Json, output: IO[bytes]) -> None:
        with self._download(path, query) as body:
            shutil.copyfileobj(body, output)


def _or_none(time: datetime) -> datetime | None:
    return None if time == times.END else time
