"""Writing one resource: pushing a description, deleting it, erasing a revision."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from typing import NamedTuple, cast

from app import times
from app.archive.read import takedowns
from app.archive.read.history import History, UnknownKey
from app.archive.read.preconditions import Precondition
from app.archive.repositories.repos import Repository
from app.archive.storage import keys
from app.archive.storage.archive import Archive
from app.archive.storage.chains import Attribution, State
from app.archive.storage.tables import MAX_MESSAGE, MAX_NAME
from app.archive.storage.timeline import InstantTaken, Outcome, Timeline
from app.archive.write import (
    cluster_retry,
    declared_prefixes,
    filing,
    group_commit,
    releases,
    write_time,
)
from app.archive.write.writer import UNCHANGED, Step, Writer, check_time
from app.errors import Conflict, EverwasError, Invalid, NotFound, excerpt
from app.hints import hint
from app.rdf import blank, parse
from app.text import one_line


@dataclass(frozen=True)
class Sender:
    """Who sent a write, when it came in, and on what condition."""

    author: str = ""
    arrival: write_time.Arrival | None = None
    """When the write arrived. The default is the time of the call."""
    precondition: Precondition | None = None
    named_author: str | None = None
    """Whom the sender names as the author. The log gives both."""


UNKNOWN = Sender()


@dataclass(frozen=True)
class Receipt:
    time: datetime
    outcome: Outcome
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Write:
    """A push or a deletion that is ready to be stored."""

    key: str
    state: State
    time: datetime
    attribution: Attribution
    update: bool = False
    precondition: Precondition | None = None
    is_dated: bool = True
    """False if Everwas chose the time. The precondition is then about the latest revision."""
    may_be_taken_down: bool = False
    """Whether deleting a key that was taken down does nothing, instead of being an error."""


class _Push(NamedTuple):
    """A push or a deletion that may still need a time."""

    key: str
    state: State
    time: datetime | None
    attribution: Attribution
    update: bool
    sender: Sender
    prefixes: Mapping[str, str] | None

    def at(self, time: datetime) -> Write:
        rest = self.attribution, self.update, self.sender.precondition, bool(self.time)
        return Write(self.key, self.state, time, *rest)


def clean_author(author: str | None) -> str | None:
    return one_line(author or "", "The author", MAX_NAME) or None


def clean_message(message: str | None) -> str | None:
    return one_line(message or "", "The message", MAX_MESSAGE) or None


def based_on(key: str, document: parse.Document) -> parse.Document:
    """Make `key` the base of the document's relative IRIs, unless it has a base already."""
    if parse.is_iri(keys.check(key)) and document.base is None:
        return replace(document, base=key)
    return document


def push(
    archive: Archive,
    repo: Repository,
    key: str,
    statements: Iterable[bytes],
    time: datetime | None = None,
    message: str | None = None,
    *,
    update: bool = False,
    sender: Sender = UNKNOWN,
    prefixes: Mapping[str, str] | None = None,
) -> Receipt:
    """Store `statements` as the whole description of `key` at `time`, or else now.

    `prefixes` are those that their document declared, as in `Parsed`.
    """
    sender = _with_arrival(archive, repo, time, sender)
    state = blank.normalise(keys.check(key), statements)
    return _write(archive, repo, key, state, time, message, update, sender, prefixes)


def key_warnings(key: str) -> list[str]:
    if key == key.strip():
        return []
    return [f"The key {excerpt(key)} has spaces at its ends, and they are part of it."]


def push_document(
    archive: Archive,
    repo: Repository,
    key: str,
    document: parse.Document,
    time: datetime | None,
    message: str | None,
    *,
    update: bool = False,
    sender: Sender = UNKNOWN,
) -> Receipt:
    """Parse the document and `push` it. The receipt has the parser's warnings too."""
    parsed = parse.read(based_on(key, document), archive.settings.max_description)
    what = archive, repo, key, parsed.statements, time, message
    receipt = push(*what, update=update, sender=sender, prefixes=parsed.prefixes)
    warnings = key_warnings(key) + parsed.warnings + receipt.warnings
    if parsed.doubt and parsed.doubt not in parsed.warnings and receipt.outcome.removed:
        warnings.insert(0, f"{parsed.doubt} It replaced a description that had statements.")
    return replace(receipt, warnings=warnings)


def delete(
    archive: Archive,
    repo: Repository,
    key: str,
    time: datetime | None = None,
    message: str | None = None,
    *,
    update: bool = False,
    sender: Sender = UNKNOWN,
) -> Receipt:
    """Store that `key` had no description from `time` on. Its history stays."""
    sender = _with_arrival(archive, repo, time, sender)
    try:
        return _write(archive, repo, key, None, time, message, update, sender)
    except InstantTaken as error:
        advice = "Give another time." + hint("replace", "To put the deletion in its place, {}.")
        raise InstantTaken(error.around, advice) from error


def erase(
    archive: Archive,
    repo: Repository,
    key: str,
    time: datetime,
    until: datetime | None = None,
    *,
    sender: Sender = UNKNOWN,
) -> Receipt:
    """Erase for good the revision at `time`, or else the only one between `time` and `until`."""

    def store(writer: Writer) -> Receipt:
        if sender.precondition:
            sender.precondition.check_resource(writer.history, key, until or time)
        writer.history.position(key)
        found = [cset.time for cset in writer.history.revisions(key, time, until or time, limit=2)]
        if not found:
            raise Invalid(f"{key} has no revision at exactly {times.iso(time)}. See its TimeMap.")
        if found[0] != time and len(found) > 1:
            raise Invalid(f"{key} has several revisions in that second. Give the fraction too.")
        if sender.precondition and len(found) > 1:
            sender.precondition.check_resource(writer.history, key, found[0])
        outcome = writer.erase(key, found[0])
        return Receipt(found[0], outcome, _complete_release_warnings(writer, key, found[0]))

    return cluster_retry.write(archive, repo, store, sender.author)


def record_each(writer: Writer, writes: Sequence[Write]) -> list[Receipt | EverwasError]:
    """Store up to a few hundred writes in order. Returns for each its receipt, or its error.

    A key may come several times. A single push goes through here too, so both do the same.
    """
    history, results = writer.history, dict[int, Receipt | EverwasError]()
    gone = writer.takedowns_among([(one.key, one.state) for one in writes])

    def claim(number: int, line: Timeline) -> Outcome:
        write = writes[number]
        try:
            outcome = _claim(history, write, line)
        except (Conflict, NotFound) as error:
            results[number] = error
            return UNCHANGED
        warnings = []
        if iri := gone.returning(write.key, write.state):
            warnings.append(takedowns.warning(history, write.key, iri))
        results[number] = Receipt(write.time, outcome, warnings)
        return outcome

    for number, one in enumerate(writes):
        try:
            if one.time > writer.now + write_time.MAX_AHEAD:
                check_time(one.time)
            if one.state is None and one.may_be_taken_down and gone.covers(one.key):
                results[number] = Receipt(one.time, UNCHANGED)
            elif one.state is not None and (blocked := gone.blocked_in(one.key, one.state)):
                raise takedowns.Blocked(history, blocked)
            else:
                filing.check(history, one.key, one.state, one.time)
        except (Conflict, Invalid) as error:
            results[number] = error
    allowed = {number: one for number, one in enumerate(writes) if number not in results}
    writer.prepare([(one.key, one.state) for one in allowed.values()])
    writer.revise([Step(one.key, one.time, partial(claim, n)) for n, one in allowed.items()])
    last = {one.key: n for n, one in allowed.items() if isinstance(results[n], Receipt)}
    if last:
        claims = [(key, writes[number].state) for key, number in last.items()]
        time = max(writes[number].time for number in last.values())
        for key, warning in filing.overlaps(history, claims, time, writer.traits).items():
            cast(Receipt, results[last[key]]).warnings.append(warning)
    return [results[number] for number in range(len(writes))]


def _claim(history: History, write: Write, line: Timeline) -> Outcome:
    if write.precondition:
        known = line.earlier + line.existing + ([] if write.is_dated else line.later)
        time = write.time if write.is_dated else None
        write.precondition.check_revision(write.key, known[-1] if known else None, time)
    if write.state is None and not line.around.csets:
        raise UnknownKey(history.repo, write.key)
    return line.claim(write.state, *write.attribution, replace=write.update, implied=False)


def later_claim_warning(writer: Writer, later: datetime, key: str | None) -> str:
    """Warn that an undated write is not the latest state, because another one is dated later."""
    what = "some or all of these resources" if key is None else key
    start = f"Something dated later, at {times.iso(later)}, stays the latest about {what}."
    if later > writer.now + write_time.MAX_AHEAD:
        sentence = "To remove it if it is a release, {}."
        advice = releases.removal_hint(sentence, writer.history.repo, later)
        advice += hint("erase_revision", "To erase one revision, {}.")
        return f"{start} It was written while the server's clock was wrong." + advice
    if later > writer.now:
        return f"{start} It was dated ahead. Send this again to follow it."
    return f"{start} It arrived after this, and was stored first."


def _with_arrival(
    archive: Archive, repo: Repository, time: datetime | None, sender: Sender
) -> Sender:
    check_time(time)
    if time or sender.precondition:
        return replace(sender, arrival=None)
    return sender if sender.arrival else replace(sender, arrival=write_time.arrive(archive, repo))


def _write(
    archive: Archive,
    repo: Repository,
    key: str,
    state: State,
    time: datetime | None,
    message: str | None,
    update: bool,
    sender: Sender,
    prefixes: Mapping[str, str] | None = None,
) -> Receipt:
    attribution = Attribution(
        clean_message(message), sender.author, clean_author(sender.named_author)
    )

    own = _Push(key, state, time, attribution, update, sender, prefixes)

    def alone(writer: Writer) -> Receipt:
        (receipt,) = _store(archive, writer, [own])
        if isinstance(receipt, EverwasError):
            raise receipt
        assert receipt
        return receipt

    if not update:  # which makes an amendment, and a transaction's amendments have one author
        size, store = len(state or b""), partial(_store, archive)
        if receipt := group_commit.write(archive, repo, own, key, size, store):
            return receipt
    return cluster_retry.write(archive, repo, alone, sender.author)


def _store(
    archive: Archive, writer: Writer, group: Sequence[_Push]
) -> list[Receipt | EverwasError | None]:
    """Store pushes of distinct keys. One that cannot share the transaction gets None."""
    writer.act_as(group[0].sender.author)
    dates, results = _dates(writer, group), dict[int, Receipt | EverwasError]()
    writes = [group[number].at(time) for number, (time, _) in dates.items()]
    for number, result in zip(dates, record_each(writer, writes), strict=True):
        push, (time, later), results[number] = group[number], dates[number], result
        if isinstance(result, Receipt):
            if push.prefixes:
                declared_prefixes.declare(
                    archive, writer, [(time, push.prefixes.items())], push.key
                )
            if later:
                result.warnings.append(later_claim_warning(writer, later, push.key))
    return [*map(results.get, range(len(group)))]


def _dates(writer: Writer, group: Sequence[_Push]) -> dict[int, tuple[datetime, datetime | None]]:
    """By its number, the time of each push that is stored now, and that of any later claim.

    Each undated one has an instant of its own. One that could amend a release is stored alone.
    """
    if len(group) == 1:
        (push,) = group
        return {0: (push.time, None) if push.time else writer.date(push.sender.arrival, push.key)}
    arrivals = [one.sender.arrival for one in group]
    recent = write_time.recent_claims(writer.history, filter(None, arrivals))
    writer.last_release = recent.last_release
    dates, taken = dict[int, tuple[datetime, datetime | None]](), {one.time for one in group}
    for number, (push, arrival) in enumerate(zip(group, arrivals, strict=True)):
        time, later = push.time, None
        if time is None:
            time, later = writer.date(arrival, push.key, recent)
            while time in taken and time > writer.latest:
                time += times.TICK
        if time <= recent.last_release or (time in taken and not push.time):
            if number == 0:
                return {0: (time, later)}
        else:
            dates[number] = time, later
            taken.add(time)
    return dates


def _complete_release_warnings(writer: Writer, key: str, time: datetime) -> list[str]:
    """Warn if a complete release at `time` still makes a claim about the key.

    Such a release covers every key, even one whose revision in it was erased.
    """
    history = writer.history
    if not ((release := releases.find(history, time)) and release.complete):
        return []
    held = history.revisions(key, until=time, limit=1, newest_first=True)
    claim = "had no description"
    if held and not held[0].deleted:
        claim = f"was as in its revision of {times.iso(held[0].time)}"
    return [
        f"The complete release {release} still speaks for every key. It now claims that {key} "
        f"{claim}, and that holds from then on, whatever is imported with an earlier date."
        + releases.removal_hint("To take back the whole release, {}.", history.repo, time)
    ]
