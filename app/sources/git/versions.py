"""Which commits may become releases, in which order, and at what times."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from fnmatch import fnmatchcase
from functools import reduce
from itertools import pairwise
from operator import or_

from app import times
from app.errors import Invalid, excerpt
from app.sources.git.objects import Commit, Git
from app.sources.names import natural

# The gap between versions whose own times are out of order. It leaves room to insert one later.
STEP = timedelta(milliseconds=1)


@dataclass(frozen=True)
class Version:
    commit: Commit
    tag: str | None = None
    is_diverged: bool = False
    """Whether it does not descend from the version before it."""

    @property
    def name(self) -> str:
        return self.tag or self.commit.id[:10].decode()


def chosen(git: Git, tags: str | None, branch: str | None) -> list[Version]:
    return of_branch(git, branch) if tags is None else of_tags(git, tags, branch)


def of_branch(git: Git, branch: str | None) -> list[Version]:
    """List a branch's first-parent commits, oldest first: the states that it has had itself."""
    tags = defaultdict(list)
    for name, commit_id in git.tags().items():
        tags[commit_id].append(name)
    commits = [git.commit(git.branch(branch))]
    while commits[-1].parents:
        commits.append(git.commit(commits[-1].parents[0]))
    return [Version(one, max(tags[one.id], key=natural, default=None)) for one in reversed(commits)]


def of_tags(git: Git, glob: str, branch: str | None) -> list[Version]:
    """List the tags that match, and are on `branch` if one is given.

    Each comes after the tags that it descends from. Otherwise they are in order of time.
    """
    known = git.tags()
    tags = {name: commit_id for name, commit_id in known.items() if fnmatchcase(name, glob)}
    if branch:
        reached = {commit.id for commit in _ancestors_first(git, [git.branch(branch)])}
        tags = {name: commit_id for name, commit_id in tags.items() if commit_id in reached}
    if not tags:
        latest = ", ".join(sorted(known, key=natural)[-10:]) or "none"
        where = f"The branch {branch} of {git.name}" if branch else git.name
        raise Invalid(f"{where} has no tag that matches {excerpt(glob)}. Its last tags: {latest}.")
    tagged, commits = set(tags.values()), {}
    rank: dict[bytes, tuple[datetime, int]] = {}
    bits = {commit_id: 1 << number for number, commit_id in enumerate(tagged)}
    has: dict[bytes, int] = {}  # the tagged commits among its ancestors
    for commit in _ancestors_first(git, tagged):
        has[commit.id] = reduce(or_, map(has.__getitem__, commit.parents), bits.get(commit.id, 0))
        parents = [rank[parent] for parent in commit.parents]
        own = commit.time if commit.id in tagged else times.BEGINNING
        depth = 1 + max((depth for _, depth in parents), default=0)
        rank[commit.id] = max([own, *(time for time, _ in parents)]), depth
        if commit.id in tagged:
            commits[commit.id] = commit
    order = sorted(tags, key=lambda name: (rank[tags[name]], natural(name)))
    return [
        Version(commits[tags[name]], name, not has[tags[name]] & bits[tags[before]])
        for before, name in pairwise([order[0], *order])
    ]


def dated(
    own: Sequence[datetime], stored: Sequence[datetime | None], now: datetime
) -> list[datetime]:
    """Give the versions times that keep their order.

    A `stored` time stays as it is, and a version's `own` time is used if it keeps the order. A time
    in the future is ignored, or it would push every later version into the future too.
    """
    limits: list[datetime] = []
    for time in reversed(stored):
        limits.append(time or (limits[-1] if limits else times.END))
    found: list[datetime] = []
    taken = set(stored)
    for time, known, limit in zip(own, stored, reversed(limits), strict=True):
        if known is None:
            earliest = found[-1] + STEP if found else times.BEGINNING
            known = max(time, earliest) if time <= now else earliest if found else now
            if known >= limit:
                known = found[-1] if found else limit - len(own) * STEP
            while known in taken:
                known += times.TICK
            taken.add(known)
        found.append(known)
    return found


def _ancestors_first(git: Git, tips: Iterable[bytes]) -> Iterator[Commit]:
    seen: set[bytes] = set()
    pending: list[bytes | Commit] = [*tips]
    while pending:
        if isinstance(one := pending.pop(), Commit):
            yield one
        elif one not in seen:
            seen.add(one)
            commit = git.commit(one)
            pending += [commit, *commit.parents]
