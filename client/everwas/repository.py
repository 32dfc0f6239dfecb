"""One repository on a server."""

import io
import json
import shutil
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path
from typing import IO, Any, Literal, Self, TypeAlias

from rdflib import Graph
from rdflib.query import Result

from everwas import batches, graphs, transfers
from everwas.changes import Changes
from everwas.connection import Answer, Connection
from everwas.errors import Error, Invalid
from everwas.records import BatchReceipt, Diff, LogEntry, Receipt, Release

Time: TypeAlias = date | str
"""A date, a datetime with a zone, text such as `2020-01-04`, or `@` and a release's name."""
Data: TypeAlias = Graph | str | bytes | Path | IO[bytes]
"""A string is the RDF itself, and never a file's name."""
By: TypeAlias = Literal["subject", "document", "graph", "file"]
"""How statements are divided into resources. By default a repository follows its own rule."""

_SOLUTIONS = "application/sparql-results+json"
_FORMATS = {f".{name}": name for name in ("nq", "nt", "ttl", "trig", "rdf", "jsonld")}
_FORMATS |= {".owl": "rdf", ".xml": "rdf", ".json": "jsonld"}


class Repository:
    """`url` is that of its page or its API. `timeout` is how long the server may stay silent."""

    def __init__(
        self, url: str, token: str | None = None, *, timeout: float = 300, retries: int = 4
    ) -> None:
        self.connection = Connection(url, token, timeout, retries)

    @property
    def url(self) -> str:
        """It follows a renaming that a request has met."""
        return str(self.connection.address)

    def __repr__(self) -> str:
        return f"Repository({self.url!r})"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.connection.session.close()

    def get(self, uri: str, at: Time | None = None) -> Graph:
        """A resource as it was at a time, by default the latest."""
        return self._graph("", {"key": uri, "datetime": at})

    def get_text(self, uri: str, at: Time | None = None, *, format: str = "nq") -> str:
        query = {"key": uri, "datetime": at, "format": format}
        return self.connection.request("GET", "", query).read().decode()

    def export(self, at: Time | None = None) -> Graph:
        """The whole repository, in memory."""
        return self._graph("/dump", {"datetime": at})

    def download(
        self, path: Path | str, at: Time | None = None, *, format: str | None = None
    ) -> None:
        """Write the whole repository to a file, which is not touched until all has arrived.

        Without `format`, the syntax is the one that the extension stands for, or else N-Quads.
        """
        format = format or _FORMATS.get(Path(path).suffix.lower(), "nq")
        _save(self.connection.request("GET", "/dump", {"datetime": at, "format": format}), path)

    def download_package(self, path: Path | str) -> None:
        """Write the whole history to a zip, which any Everwas can import."""
        _save(self.connection.request("GET", "/package"), path)

    def cite(
        self,
        at: Time | None = None,
        *,
        uri: str | None = None,
        query: str | None = None,
        format: Literal["text", "bibtex", "csl"] = "text",
    ) -> str:
        """Cite the whole repository at a time, or one resource, or a query's result."""
        asked = {"datetime": at, "key": uri, "format": format}
        return self.connection.with_sparql("/cite", asked, query).read().decode()

    def download_bundle(
        self,
        path: Path | str,
        at: Time | None = None,
        *,
        uri: str | None = None,
        query: str | None = None,
    ) -> None:
        """Write a zip with that citation and all that it cites, for `everwas cite --check`."""
        asked = {"datetime": at, "key": uri, "format": "bundle"}
        _save(self.connection.with_sparql("/cite", asked, query), path)

    def diff(self, start: Time, end: Time | None = None, *, uri: str | None = None) -> Diff:
        found = self.connection.json("/diff", {"from": start, "to": end, "key": uri})
        added, removed = (graphs.parsed(map(str.encode, found[side])) for side in Diff._fields)
        return Diff(added, removed)

    def notes(self, start: Time | None = None, end: Time | None = None) -> dict[str, Any]:
        """Release notes as JSON. Without times, those of the latest release."""
        found: dict[str, Any] = self.connection.json("/notes", {"from": start, "to": end})
        return found

    def notes_text(self, start: Time | None = None, end: Time | None = None) -> str:
        """The same in Markdown."""
        query = {"from": start, "to": end, "format": "md"}
        return self.connection.request("GET", "/notes", query).read().decode()

    def notes_for(
        self, used: Iterable[str], start: Time | None = None, end: Time | None = None
    ) -> dict[str, Any]:
        """Like `notes`, with only the changes that affect one of the IRIs in `used`."""
        body, query = json.dumps({"used": [*map(str, used)]}).encode(), {"from": start, "to": end}
        kind = {"Content-Type": "application/json"}
        answer = self.connection.request(
            "POST", "/notes", query, body=body, headers=kind, is_read=True
        )
        return dict(answer.json())

    def replacements(
        self, start: Time | None = None, end: Time | None = None
    ) -> dict[str, list[str]]:
        """For each term that is gone or deprecated, the IRIs to use: none, one or several."""
        found = self.connection.json("/replacements", {"from": start, "to": end, "format": "json"})
        return {one["old"]: one["new"] for one in found["replacements"]}

    def releases(self) -> list[Release]:
        """Newest first."""
        return [*map(Release.of, self.connection.listed("releases"))]

    def history(self, uri: str | None = None) -> Iterator[LogEntry]:
        """When the repository or one resource changed, newest first."""
        return map(LogEntry.of, self.connection.listed("log", {"key": uri}))

    def changes(
        self, cursor: str | None = None, *, uri: str | None = None, states: bool = False
    ) -> Changes:
        """What was recorded after a cursor, or after `"now"`. Without one, everything."""
        return Changes(self.connection, cursor or "start", uri, states)

    def query(self, sparql: str, at: Time | None = None) -> Result:
        answer = self._query(sparql, at, None)
        if answer.headers["Content-Type"].startswith(_SOLUTIONS):
            return graphs.solutions(answer.json())
        return graphs.constructed(answer.read().split(b"\n"))

    def query_text(self, sparql: str, at: Time | None = None, *, format: str = "json") -> str:
        return self._query(sparql, at, format).read().decode()

    def series(
        self,
        sparql: str,
        over: str = "releases",
        start: Time | None = None,
        end: Time | None = None,
        *,
        changes_only: bool = False,
    ) -> list[dict[str, Any]]:
        """A query's rows at each release, change or period, as `pandas.DataFrame` takes them."""
        query = {"over": over, "from": start, "to": end, "changes_only": changes_only}
        answer = self.connection.with_sparql("/series", {**query, "format": "json"}, sparql)
        return _with_times(answer.json()["rows"], "datetime")

    def volatility(
        self, by: Literal["property", "resource", "class"] = "property", *, limit: int = 1000
    ) -> list[dict[str, Any]]:
        """How often each has changed, as such rows. Those with the most changes come first."""
        found = self.connection.json("/volatility", {"by": by, "limit": limit})
        return _with_times(found["rows"], "last_change")

    def push(
        self,
        uri: str,
        data: Data,
        at: Time | None = None,
        *,
        format: str | None = None,
        message: str | None = None,
        author: str | None = None,
        update: bool = False,
        lenient: bool = False,
    ) -> Receipt:
        """Store a resource's whole description. `update` replaces one at exactly that time."""
        query = {"key": uri, "m": message, "author": author, "update": update, "lenient": lenient}
        return _receipt(self._put("", query, data, at, format))

    def delete(
        self,
        uri: str,
        at: Time | None = None,
        *,
        message: str | None = None,
        author: str | None = None,
    ) -> Receipt:
        """Record that a resource has no description. Its history stays."""
        query = {"key": uri, "datetime": at, "m": message, "author": author}
        return _receipt(self.connection.request("DELETE", "", query, is_repeatable=bool(at)))

    def batch(
        self,
        lines: Iterable[batches.Line],
        at: Time | None = None,
        *,
        message: str | None = None,
        author: str | None = None,
        key_template: str | None = None,
        update: bool = False,
        lenient: bool = False,
        force: bool = False,
        dry_run: bool = False,
        background: bool = False,
        idempotency_key: str | None = None,
    ) -> BatchReceipt:
        """Store many descriptions and deletions, or none. Each line is a dictionary of its fields.

        Retries store it only once. With an `idempotency_key` of your own, so do further calls.
        """
        query = {"datetime": at, "m": message, "author": author, "key_template": key_template}
        flags = {"update": update, "lenient": lenient, "force": force, "dry_run": dry_run}
        with batches.packed(lines) as body:
            sent = {**query, **flags}
            found = self.connection.batch(body, sent, idempotency_key, background=background)
        return BatchReceipt.of(found | {"receipts": [*map(Receipt.of, found["receipts"])]})

    def push_files(
        self,
        paths: Path | str | Iterable[Path | str],
        at: Time | None = None,
        *,
        message: str | None = None,
        author: str | None = None,
        key_template: str | None = None,
        update: bool = False,
        lenient: bool = False,
        dry_run: bool = False,
        background: bool = False,
        idempotency_key: str | None = None,
    ) -> BatchReceipt:
        """Store files and folders in one batch. Each file is a record, or each line of NDJSON."""
        files = batches.Files([paths] if isinstance(paths, Path | str) else paths)

        def lines() -> Iterator[batches.Line]:
            yield from files
            if not files.places:
                raise Invalid("There is no record in these files. Is their extension one of RDF?")

        try:
            done = self.batch(
                lines(),
                at,
                message=message,
                author=author,
                key_template=key_template,
                update=update,
                lenient=lenient,
                dry_run=dry_run,
                background=background,
                idempotency_key=idempotency_key,
            )
        except Error as error:
            if error.line:
                reason = str(error).removeprefix(f"Line {error.line}: ")
                error.args = (f"{files.places[error.line - 1]}: {reason}",)
            raise
        if skipped := files.skipped:
            some = ", ".join(skipped[:3]) + " and more" * (len(skipped) > 3)
            done.warnings.append(f"Skipped {len(skipped):,} (hidden, linked or not RDF): {some}.")
        placed = zip(done.receipts, files.places, strict=True)
        return replace(done, receipts=[replace(one, file=place) for one, place in placed])

    def patch(
        self,
        change: Diff | str | bytes | Path | IO[bytes],
        at: Time | None = None,
        *,
        uri: str | None = None,
        message: str | None = None,
        by: By | None = None,
        strict: bool = False,
        update: bool = False,
        force: bool = False,
        lenient: bool = False,
    ) -> Receipt:
        """Apply a Diff or an RDF Patch, to the repository or to one resource."""
        if isinstance(change, Diff):
            sides = ("D", change.removed), ("A", change.added)
            change = "".join(f"{op} {row}" for op, side in sides for row in graphs.rows(side))
        query = {"datetime": at, "key": uri, "m": message, "by": by, "strict": strict}
        query |= {"update": update, "force": force, "lenient": lenient}
        charset = "; charset=utf-8" * isinstance(change, str)
        headers = {"Content-Type": f"application/rdf-patch{charset}"}
        with _packed(change) as body:
            return _receipt(self.connection.request("PATCH", "", query, body=body, headers=headers))

    def publish(
        self,
        data: Data,
        at: Time | None = None,
        *,
        name: str | None = None,
        message: str | None = None,
        format: str | None = None,
        by: By | None = None,
        key_template: str | None = None,
        partial: bool = False,
        update: bool = False,
        force: bool = False,
        dry_run: bool = False,
        background: bool = False,
        lenient: bool = False,
        allow_empty: bool = False,
    ) -> list[Release]:
        """Archive a whole dump. Only a zip or tar archive can give several releases.

        With `background` the server's worker imports it, so that no proxy's timeout ends the wait.
        """
        query = {"name": name, "m": message, "by": by, "partial": partial, "update": update}
        query |= {"force": force, "dry_run": dry_run, "lenient": lenient}
        query |= {"allow_empty": allow_empty, "key_template": key_template}
        headers = {"Prefer": "respond-async"} if background else {}
        answer = self._put("/dump", query, data, at, format, **headers)
        return [*map(Release.of, self.connection.outcome(answer))]

    def _graph(self, path: str, query: dict[str, object]) -> Graph:
        with self.connection.request("GET", path, query | {"format": "nq"}).body as lines:
            return graphs.parsed(lines)

    def _query(self, sparql: str, at: Time | None, format: str | None) -> Answer:
        accept = f"{_SOLUTIONS}, application/n-triples"
        return self.connection.request(
            "POST",
            "/sparql",
            {"datetime": at, "format": format},
            body=sparql.encode(),
            headers={"Content-Type": "application/sparql-query", "Accept": accept},
            is_read=True,
        )

    def _put(
        self,
        path: str,
        query: dict[str, Any],
        data: Data,
        at: Time | None,
        format: str | None,
        **headers: str,
    ) -> Answer:
        if isinstance(data, str):  # whatever encoding it declares, this is what it has now
            headers["Content-Type"] = "application/octet-stream; charset=utf-8"
        elif isinstance(data, Graph):
            data, format = "".join(graphs.rows(data)).encode(), "nq"
        query = query | {"datetime": at, "format": format}
        with _packed(data) as body:  # sent again, an undated write could overrule a later one
            return self.connection.request(
                "PUT", path, query, body=body, headers=headers, is_repeatable=bool(at)
            )


def _with_times(rows: list[dict[str, Any]], name: str) -> list[dict[str, Any]]:
    return [row | {name: row[name] and datetime.fromisoformat(row[name])} for row in rows]


def _save(answer: Answer, path: Path | str) -> None:
    with answer.body, Path(path).open("wb") as file:
        shutil.copyfileobj(answer.body, file)


def _packed(data: str | bytes | Path | IO[bytes]) -> IO[bytes]:
    if isinstance(data, Path):
        with data.open("rb") as file:
            return transfers.packed(file)
    if isinstance(data, str | bytes):
        return transfers.packed(io.BytesIO(data.encode() if isinstance(data, str) else data))
    # A file in text mode may have been decoded wrongly, and its line breaks changed.
    if not hasattr(data, "read") or not isinstance(data.read(0), bytes):
        kinds = "a string, bytes, a Path or a file opened with 'rb'"
        raise TypeError(f"A {type(data).__name__} cannot be sent here. Give {kinds}.")
    return transfers.packed(data)


def _receipt(answer: Answer) -> Receipt:
    found = answer.json()
    warnings = [*found.get("warnings", ()), *filter(None, [answer.warning])]
    changed = any(found.get(name) for name in ("created", "changed", "deleted"))
    return Receipt.of(found | {"warnings": warnings, "changed": changed})
