"""The change log as JSON and as Atom."""

from dataclasses import dataclass
from urllib.parse import quote, urlencode

from app import times
from app.archive.read import change_log
from app.archive.read.change_log import Cursor, Entry, Event
from app.archive.read.history import History
from app.archive.storage import keys
from app.feeds import atom

ATOM_SIZE, JSON_SIZE = 50, 1000
_MAX_STATES = 8 << 20  # bytes, after which a page ends early


@dataclass(frozen=True)
class Page:
    entries: list[Entry]
    cursor: Cursor
    """Where the next page starts."""
    has_more: bool


@dataclass(frozen=True)
class Feed:
    """The change feed of the repository whose API is at `base`, or of one key in it."""

    base: str
    key: str | None = None
    with_states: bool = False

    def url(self, form: str, cursor: Cursor | str | None = None) -> str:
        query = {"key": self.key, "states": "true" * self.with_states, "format": form}
        query["cursor"] = str(cursor or "")
        given = {name: value for name, value in query.items() if value}
        return f"{self.base}/changes?{urlencode(given, quote_via=quote)}"

    def page(self, history: History, after: Cursor, limit: int) -> Page:
        change_log.check(history, after)
        found = change_log.since(history, after, limit + 1, self.key and history.key_for(self.key))
        if len(found) > limit:
            return Page(found[:limit], found[limit - 1].cursor, True)
        return Page(found, change_log.last(history), False)

    def as_json(self, history: History, page: Page) -> tuple[dict[str, object], Page]:
        """The page as JSON, and the page that was really written: large states can cut it short."""
        listed: list[dict[str, object]] = []
        size = 0
        for entry in page.entries:
            if size > _MAX_STATES:
                kept = page.entries[: len(listed)]
                page = Page(kept, kept[-1].cursor, True)
                break
            listed.append(self._described(entry))
            if self.with_states:
                state = state_of(history, entry)
                listed[-1]["state"] = None if state is None else state.decode()
                size += len(state or b"")
        following = self.url("json", page.cursor) if page.has_more else None
        return {"changes": listed, "cursor": str(page.cursor), "next": following}, page

    def _described(self, entry: Entry) -> dict[str, object]:
        return {
            "cursor": str(entry.cursor),
            "recorded": times.iso(entry.cursor.recorded),
            "change": entry.event.name.lower(),
            "key": entry.key,
            "key_hash": entry.cursor.hash.hex(),
            "datetime": None if entry.event is Event.PURGED else times.iso(entry.cursor.time),
            "memento": memento_url(self.base, entry),
            "added": entry.added,
            "removed": entry.removed,
            "message": entry.message,
        }

    def as_atom(self, history: History, entries: list[Entry], **more: str) -> bytes:
        links = {"self": self.url("atom"), "hub": f"{self.base}/hub", **more}
        title = (
            f"Changes to {self.key} in {history.repo}" if self.key else f"Changes in {history.repo}"
        )
        written = [
            atom.Entry(
                f"{self.base}/changes#{entry.cursor}",
                memento_url(self.base, entry) or links["self"],
                f"{entry.event.name.capitalize()}: {entry.key or 'a resource'}",
                entry.cursor.recorded,
                _summary(entry),
            )
            for entry in entries
        ]
        return atom.feed(links, title, history.repo.owner, history.repo.created, written)


def memento_url(base: str, entry: Entry) -> str | None:
    if entry.is_stored and entry.key:
        return f"{base}/memento/{times.digits(entry.cursor.time)}/{keys.in_path(entry.key)}"
    return None


def state_of(history: History, entry: Entry) -> bytes | None:
    return history.state(entry.key, entry.cursor.time) if entry.is_stored and entry.key else None


def _summary(entry: Entry) -> str:
    time = entry.cursor.time
    if entry.event is Event.PURGED:
        return "Its whole history was taken down."
    if not entry.is_stored:
        return f"The revision at {times.iso(time)} is no longer in the archive."
    counts = f"Statements added: {entry.added:,}, removed: {entry.removed:,}."
    return f"As of {times.iso(time)}. {counts} {entry.message or ''}".strip()
