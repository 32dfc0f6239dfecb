"""Making releases from a source's state, with the same code as `import` and `import-git`."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from hashlib import sha256
from typing import TYPE_CHECKING

from app import hints, times
from app.archive.dumps.imports import Finish, Import, Options, Report
from app.archive.dumps.read_files import Part
from app.archive.read import amendments
from app.archive.read.history import History, reading
from app.archive.repositories.repos import Repository
from app.archive.split.rules import NEEDS_STATING, By
from app.archive.storage.archive import Archive
from app.archive.storage.tables import MAX_NAME
from app.archive.write import releases
from app.errors import Invalid
from app.fetch.downloads import Downloader
from app.rdf.parse import Document
from app.sources import names, states
from app.sources.file_metadata import Survey
from app.sources.states import Choice
from app.watch import advice, results, screen_states
from app.watch.files import Fetched
from app.watch.held import Held
from app.watch.watches import Watch

if TYPE_CHECKING:
    from app.sources.git.import_history import Imported

_MAX_SKIPPED, _MAX_WARNINGS = 3, 10  # how many of each are listed
_MAX_REMARK = 1500
_MAX_LEFT_OUT = 10_000
_KEPT_OUT = "unchanged", "rejected_versions"  # in the memory, with the times of versions in git


@dataclass
class ImportResult:
    reports: list[Report] = field(default_factory=list)
    """The reports of the releases that were stored."""
    held: Held | None = None
    memory: dict[str, object] = field(default_factory=dict)


class _Refused(Exception):
    """Ends an import before it takes the lock."""


class Releaser:
    def __init__(
        self, archive: Archive, repo: Repository, watch: Watch, reading: Document, author: str
    ) -> None:
        self._archive, self._repo, self._watch, self._reading = archive, repo, watch, reading
        withheld = frozenset(map(bytes.fromhex, watch.memory.get("withheld", ())))
        # A watch holds back mass deletions itself. Without `force` the guard would refuse them.
        self._options = Options(
            None if watch.options.by is By.SUBJECT else watch.options.by,  # which is the default
            force=True,
            importer=author,
            withheld=withheld,
            key_template=watch.options.key_template,
            leaves_others=True,
        )

    def of_files(
        self,
        state: Fetched,
        left_out: Sequence[str],
        accepted: datetime | None,
        finish: Finish,
        choice: Choice | None = None,
        on_read: Callable[[Choice], None] = lambda choice: None,
    ) -> ImportResult:
        """Import fetched files, unless they change nothing or must be held.

        For a state that the owner has accepted, `accepted` is when it was first seen, and dates the
        release. Any other state is dated now.
        """
        archive, repo, imported = self._archive, self._repo, ImportResult()
        choice = choice or Choice()
        with Import(archive, repo, self._options) as run:

            def approve(reports: list[Report]) -> None:
                ignore = self._watch.options.ignore
                if screen_states.unchanged_times(archive, repo, run, reports, ignore):
                    raise _Refused
                if accepted:
                    return
                with reading(archive, repo) as history:
                    last = self._watch.memory.get("archived", {})
                    why = screen_states.reason_to_hold(history, reports[0], state, left_out, last)
                    why = why or screen_states.reason_among_unread(
                        reports[0], choice.left_out.unread, self._watch.memory.get("unread", ())
                    )
                    if why or screen_states.first_to_hold(history, run, reports, None, False) == 0:
                        imported.held = replace(
                            _held(history, run, reports, 0),
                            id=state.digest,
                            files=[one.as_json() for one in state.files],
                            reason=why and self._watch.address.scrubbed(why),
                        )
                        raise _Refused

            run.expect([accepted])
            sources = [one.source(self._reading) for one in state.files]
            parts = states.parts(run.reader, sources, archive.settings, Survey, choice)
            on_read(choice)
            if empty := [path for path, part in parts if part.is_empty]:
                raise Invalid(f"{empty[0]} has no statements.")
            name = state.name or _stated_name([part.survey for _, part in parts])
            message = f"From {self._watch.address}"[:500]
            label = releases.Label(name if accepted else self._unused_name(name), message=message)
            run.describe(accepted, label)
            for part in _each_once([part for _, part in parts]):
                run.include(replace(part, name=None), accepted)
            with suppress(_Refused):
                imported.reports = run.store(finish=finish, approve=approve)
        return imported

    def of_git(self, downloader: Downloader, finish: Finish) -> ImportResult | None:
        """Import git's new versions. Returns None if no branch or tag has moved."""
        from app.sources.git import paths, remote, versions  # Dulwich takes long to load
        from app.sources.git.import_history import Review, Selection, import_git

        archive, repo, watch = self._archive, self._repo, self._watch
        options, memory = watch.options, watch.memory
        accepted = watch.held.id if watch.held and watch.held.is_accepted else None
        with reading(archive, repo) as history:
            removed = amendments.removed_releases(history)  # they must not come back
            is_past = not releases.sources(history)
        # Removing a release may settle what a warning is about.
        seen = sorted(remote.refs(downloader).items()), sorted(removed)
        refs = sha256(repr(seen).encode()).hexdigest()
        if refs == memory.get("refs") and not accepted:
            return None
        unchanged, rejected = ([*map(times.parse_time, memory.get(n, ()))] for n in _KEPT_OUT)
        imported, notes = ImportResult(), list[str]()
        review = Review(
            {*removed, *unchanged, *rejected},
            finish=finish,
            number_duplicate_names=True,
            keeps_earlier_choices=True,
        )

        def approve(run: Import, reports: list[Report]) -> None:
            if undone := screen_states.held_and_undone(reports, watch.held):
                rejected.extend(one.time for one in undone)
                review.left_out.update(rejected)
                held = names.some([*map(results.display_name, undone)])
                notes.append(f"{held} was held and not accepted, so it stays out of the archive.")
                raise _Refused
            review.approve = None
            with reading(archive, repo) as history:
                number = screen_states.first_to_hold(history, run, reports, accepted, is_past)
                if number is not None:
                    imported.held = _held(history, run, reports, number)
                    review.before = reports[number].time
            if options.tags is None:  # a tag is a release even if it changes nothing
                found = screen_states.unchanged_times(archive, repo, run, reports, options.ignore)
                unchanged.extend(time for time in found if time < review.before)
            if imported.held or not review.left_out.issuperset(unchanged):
                review.left_out.update(unchanged)
                raise _Refused

        review.approve, path, others, done = approve, None, list[str](), None
        with remote.copied(downloader, options.branch) as git:
            if not options.paths and (repo.by or options.by) not in NEEDS_STATING:
                found = versions.chosen(git, options.tags, options.branch)
                trees = [one.commit.tree for one in found]
                path, others = paths.lone_file(git, trees, memory.get("path"))
            wanted = [path] if path else options.paths
            losses = [*memory.get("accepted_losses", ())]
            losses += memory.get("losses", ()) if accepted == _id_of(memory.get("losses")) else ()
            selection = Selection(
                wanted, options.tags, options.branch, options.imports, accepted_losses=losses
            )
            while done is None:
                with suppress(_Refused):  # `approve` has narrowed the review
                    done = import_git(
                        archive, repo, git, selection, self._options, self._reading, review=review
                    )
        imported.reports, done.warnings = done.reports, done.warnings + notes
        if done.losses and not imported.held:
            imported.held = self._held_for_losses(done, rejected)
        imported.memory = {
            "refs": refs,
            "losses": done.losses,
            "accepted_losses": losses,
            "path": path,
            "unchanged": [*map(times.iso, unchanged[-_MAX_LEFT_OUT:])],
            "rejected_versions": [*map(times.iso, rejected[-_MAX_LEFT_OUT:])],
            **self._lasting_messages(done, path, [] if options.imports else others),
        }
        return imported

    def _held_for_losses(self, done: "Imported", rejected: list[datetime]) -> Held | None:
        """Let the owner say that what a file had is really gone, as `--force` does in an import."""
        version = done.skipped[-1].version
        if version.commit.time in rejected:
            return None
        summary = (
            f"The version {version.name} is no release. {' '.join(done.losses[:_MAX_SKIPPED])} "
            "Accepting it counts what cannot be read as deleted, in the versions before it too."
        )
        seen, name = times.iso(version.commit.time), names.shown(version.name)
        return Held(_id_of(done.losses), seen, name, 0, 0, summary=names.shown(summary))

    def _lasting_messages(
        self, done: "Imported", path: str | None, others: list[str]
    ) -> dict[str, object]:
        """The fault and the warnings to show until the git repository changes again."""

        def one_line(text: str) -> str:
            return names.shown(self._watch.address.scrubbed(text).replace("\n", " "))

        def cleaned(text: str) -> str:
            return hints.shortened(advice.without_import_hints(text, one_line), _MAX_REMARK)

        skipped = [f"{one.version.name}: " + one.reason for one in done.skipped[-_MAX_SKIPPED:]]
        fault = done.is_newest_skipped and "The newest version is no release. " + skipped.pop()
        warnings = ["Skipped " + one for one in skipped] + done.warnings[-_MAX_WARNINGS:]
        if others:
            warnings.append(
                f"It follows {path}, and leaves out {names.some(others)}."
                + hints.hint("path", "To choose other files, name them {}.")
            )
        return {
            "fault": cleaned(fault) if fault else None,
            "rewritten": done.rewritten and cleaned(done.rewritten),
            "warnings": [*map(cleaned, warnings)],
        }

    def _unused_name(self, name: str | None) -> str | None:
        """Make the name unique, so that `@NAME` stays unambiguous.

        A publisher may change a file without changing its version.
        """
        with reading(self._archive, self._repo) as history:
            taken = {one.name for one in releases.listed(history)}
        return name and names.unused(name, taken, MAX_NAME)


def _held(history: History, run: Import, reports: list[Report], number: int) -> Held:
    report, counts = reports[number], reports[number].counts
    return Held(
        report.name or "",
        times.iso(report.time),
        report.name,
        counts.deleted,
        counts.deleted + counts.changed + report.unchanged,
        counts={one: getattr(counts, one) for one in ("created", "changed", "added", "removed")},
        examples=screen_states.examples(history, run, number, report),
    )


def _id_of(losses: object) -> str:
    return sha256(repr(losses).encode()).hexdigest()[:32]


def _each_once(parts: list[Part]) -> list[Part]:
    """Drop copies of a file under other names, which would double its blank nodes."""

    def content(part: Part) -> object:
        survey = part.survey
        if part.record or not (isinstance(survey, Survey) and survey.has_blank_nodes):
            return part.mark
        return survey.digest, frozenset(survey.statements.hashes)

    return [*{content(one): one for one in parts}.values()]


def _stated_name(surveys: Sequence[object]) -> str | None:
    editions = (one.edition() for one in surveys if isinstance(one, Survey))
    found = {one.name for one in editions if one and one.name}
    return found.pop().lstrip("@") or None if len(found) == 1 else None
