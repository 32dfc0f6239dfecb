"""Making releases of what a source has, through the code of `import` and `import-git`."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from hashlib import sha256
from itertools import count

from app import times
from app.archive import amendments, releases
from app.archive.history import reading
from app.archive.imports import Finish, Import, Options, Report
from app.archive.releases import Label
from app.archive.repos import Repository
from app.archive.store import Archive
from app.errors import Invalid
from app.fetch.downloads import Downloader
from app.rdf.parse import Document
from app.sources import states
from app.sources.surveys import Survey
from app.watch import judging
from app.watch.files import Fetched
from app.watch.watches import Watch

_MAX_SKIPPED = 3  # that are named
_MAX_LEFT_OUT = 10_000


@dataclass
class Verdict:
    reports: list[Report] = field(default_factory=list)
    """Of the releases that were stored."""
    held: Report | None = None
    warnings: list[str] = field(default_factory=list)
    memory: dict[str, object] = field(default_factory=dict)


class _Refused(Exception):
    """Ends an import before it takes the lock."""


class Releaser:
    def __init__(
        self, archive: Archive, repo: Repository, watch: Watch, reading: Document, author: str
    ) -> None:
        self._archive, self._repo, self._watch, self._reading = archive, repo, watch, reading
        withheld = frozenset(map(bytes.fromhex, watch.memory.get("withheld", ())))
        # The repository's guard would refuse what a watch holds.
        self._options = Options(watch.options.by, force=True, importer=author, withheld=withheld)

    def of_files(self, state: Fetched, accepted: datetime | None, finish: Finish) -> Verdict:
        """A state that was `accepted` is dated when it was first seen, and any other now."""
        archive, verdict = self._archive, Verdict()
        with Import(archive, self._repo, self._options) as run:

            def approve(reports: list[Report]) -> None:
                if judging.without_news(
                    archive, self._repo, run, reports, self._watch.options.ignore
                ):
                    raise _Refused
                if not accepted and reports[0].deletes_most:
                    verdict.held = reports[0]
                    raise _Refused

            sources = [one.source(self._reading) for one in state.files]
            parts = states.parts(run.reader, sources, archive.settings, Survey)
            if empty := [path for path, part in parts if part.is_empty]:
                raise Invalid(f"{empty[0]} has no statements.")
            name = state.name or _stated_name([part.survey for _, part in parts])
            message = f"From {self._watch.address}"[:500]
            run.describe(accepted, Label(name if accepted else self._free(name), message=message))
            for _, part in parts:
                run.include(replace(part, name=None), accepted)
            with suppress(_Refused):
                verdict.reports = run.store(finish=finish, approve=approve)
        return verdict

    def of_git(self, downloader: Downloader, finish: Finish) -> Verdict | None:
        """None if its branches and tags are where they were."""
        from app.sources.git import remote  # Dulwich takes long to load
        from app.sources.git.importing import Review, Selection, import_git

        archive, repo, watch = self._archive, self._repo, self._watch
        options, memory = watch.options, watch.memory
        accepted = watch.held.id if watch.held and watch.held.is_accepted else None
        refs = sha256(repr(sorted(remote.refs(downloader).items())).encode()).hexdigest()
        if refs == memory.get("refs") and not accepted:
            return None
        with reading(archive, repo) as history:
            removed = amendments.removed_releases(history)  # they must not come back
            is_past = not releases.sources(history)
        unchanged = [*map(times.parse_time, memory.get("unchanged", ()))]
        verdict, review = Verdict(), Review({*removed, *unchanged}, finish=finish)

        def approve(run: Import, reports: list[Report]) -> None:
            review.approve = None
            if held := judging.first_to_hold(reports, accepted, is_past):
                verdict.held, review.before = held, held.time
            if options.tags is None:  # a tag is a release, whatever is in it
                found = judging.without_news(archive, repo, run, reports, options.ignore)
                unchanged.extend(time for time in found if time < review.before)
            if verdict.held or not review.left_out.issuperset(unchanged):
                review.left_out.update(unchanged)
                raise _Refused

        selection, review.approve = Selection(options.paths, options.tags, options.branch), approve
        with remote.copied(downloader, options.branch) as git:
            store = partial(
                import_git,
                archive,
                repo,
                git,
                selection,
                self._options,
                self._reading,
                review=review,
            )
            try:
                done = store()
            except _Refused:
                done = store()
        verdict.reports = done.reports
        verdict.warnings = [
            f"Skipped {one.version.name}: {one.reason}" for one in done.skipped[-_MAX_SKIPPED:]
        ]
        verdict.warnings += done.warnings
        verdict.memory = {"refs": refs, "unchanged": [*map(times.iso, unchanged[-_MAX_LEFT_OUT:])]}
        return verdict

    def _free(self, name: str | None) -> str | None:
        """A publisher may change a file and not its version, and `@NAME` must stay unambiguous."""
        if name is None:
            return None
        with reading(self._archive, self._repo) as history:
            taken = {one.name for one in releases.listed(history)}
        numbered = (f"{name} ({number})" for number in count(2))
        return name if name not in taken else next(one for one in numbered if one not in taken)


def _stated_name(surveys: Sequence[object]) -> str | None:
    editions = (one.edition() for one in surveys if isinstance(one, Survey))
    names = {one.name for one in editions if one and one.name}
    return names.pop().lstrip("@") or None if len(names) == 1 else None
