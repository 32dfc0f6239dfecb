"""Which rule splits each release of an import. A first import may state the repository's rule."""

from datetime import datetime

from app import times
from app.archive.dumps.import_options import Options
from app.archive.read.history import History, reading
from app.archive.repositories import axiom_setting, repos
from app.archive.repositories.repos import Repository
from app.archive.split import record_keys
from app.archive.split.rules import NEEDS_STATING, By
from app.archive.split.splitter import Splitter
from app.archive.storage.archive import Archive
from app.archive.write import filing, refiling, write_time
from app.archive.write.writer import Writer
from app.errors import Conflict, Invalid
from app.external_sort import Scratch


def splitting(
    options: Options, by: By | None, template: str | None, *, had_files: bool = False
) -> tuple[By, str | None]:
    """The rule for an undated release and the key template, in a repository that has these.

    `had_files` says that an earlier rule was `file`, which a back-dated release still follows.
    """
    by = by or options.by or By.SUBJECT
    takes_template = (by in NEEDS_STATING or had_files) and options.key is None
    if options.key_template is None:
        return by, template if takes_template else None
    if not takes_template:
        raise Invalid("A key template only goes with the rule `file` or `document`.")
    return by, record_keys.check_template(options.key_template)


class ImportRule:
    def __init__(self, archive: Archive, repo: Repository, options: Options) -> None:
        self.repo = repo = repos.by_id(archive.database, repo.id)
        self._asked, self._key, self._limit = (
            options.by,
            options.key,
            archive.settings.max_description,
        )
        self.warnings: list[str] = []
        if options.by is By.SUBJECT and repo.by:  # clients of version 0.2 send that unasked
            self._asked = None
            if repo.by is not By.SUBJECT and options.key is None:
                self.warnings.append(
                    f"This follows the rule of {repo}, `{repo.by}`, not `subject`."
                )
        repo.rules.choose(times.END, self._asked)
        had_files = any(one.by is By.FILE for one in repo.rules.stated)
        self._by, self._template = splitting(
            options, repo.by, repo.key_template, had_files=had_files
        )
        self._states_it = not repo.by and self._by in NEEDS_STATING
        if self._states_it:
            with reading(archive, repo) as history:
                self._check_is_first(history)

    def splitter(self, scratch: Scratch) -> Splitter:
        since = self.repo.axioms_since or (times.BEGINNING if self._states_it else None)
        return Splitter(
            scratch,
            self._by,
            self._limit,
            self._key,
            axioms_since=since,
            key_template=self._template,
        )

    def at(self, time: datetime | None) -> By:
        if self._states_it or self._key is not None:
            return self._by
        return self.repo.rules.choose(time or times.END, self._asked) or By.SUBJECT

    @property
    def possible(self) -> tuple[By, ...]:
        """The rules that a release of any date may need."""
        stated = self.repo.rules
        starts = (times.BEGINNING, *(one.since for one in stated.stated))
        if self._states_it or self._key is not None:
            return (self._by,)
        return (*{stated.at(time) or self.at(time) for time in starts},)

    def check_unchanged(self, history: History) -> None:
        """Raise `Conflict` if the files were split in a way that no longer holds."""
        history.refresh_rules(history.ledger())
        now = history.repo
        if self._states_it and [one[:2] for one in now.rules.stated] == [
            (times.BEGINNING, self._by)
        ]:
            self.repo, self._states_it = now, False  # another first import has stated the same
        if now.rule_history != self.repo.rule_history:
            raise Conflict(
                f"The rule of {now} was changed during this import. Nothing was stored. "
                "Import it again."
            )
        if self._states_it:
            self._check_is_first(history)
        axiom_setting.check_unchanged(history.connection, now, self.repo.axioms_since)

    def state(self, writer: Writer) -> None:
        if self._states_it:
            refiling.state(writer, self._by, times.BEGINNING, key_template=self._template)

    def _check_is_first(self, history: History) -> None:
        if write_time.last_claim(history) is not None:
            raise Conflict(
                f"{self.repo} has a history and states no rule, so one import cannot be split by "
                f"{self._by}. Nothing was stored." + filing.rule_hint(self.repo, self._by)
            )
