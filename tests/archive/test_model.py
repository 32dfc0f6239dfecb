"""Random writes in random order, against a model too naive to be wrong."""

from dataclasses import replace
from itertools import count

import pytest
import sqlalchemy as sa
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from app import times
from app.archive.corrections import release_removal
from app.archive.read import history
from app.archive.reports import exports, log_and_stats
from app.archive.reports.verification import Check
from app.archive.repositories import repos
from app.archive.storage.archive import Archive
from app.archive.storage.chains import Kind
from app.archive.storage.tables import blob, cset
from app.archive.write import pushes, releases
from app.errors import Conflict, NotFound
from tests.support import EX, Api, Replica, day, export, lines, load, trig

pytestmark = pytest.mark.slow

NAMES = ["a", "b", "c"]
DAYS = range(1, 13)
MAX_CHAIN = 3

names = st.sampled_from(NAMES)
days = st.sampled_from(DAYS)
contents = st.sampled_from(["0", "0", "1", "1, 2", "3"])
pushed = st.tuples(st.just("push"), days, st.dictionaries(names, contents, min_size=1, max_size=1))
writes = st.one_of(
    pushed,
    pushed,
    st.tuples(st.sampled_from(["dump", "partial"]), days, st.dictionaries(names, contents)),
    st.tuples(st.just("delete"), days, names.map(lambda name: {name: None})),
)
edits = st.tuples(st.just("erase"), days, names.map(lambda name: {name: None}))
undoings = st.one_of(
    st.tuples(st.just("remove"), days, st.just({})),
    st.tuples(st.just("rename"), days, st.sampled_from([{"v1": None}, {"V1": None}, {"v2": None}])),
    st.tuples(st.just("replace"), days, names.map(lambda name: {name: None})),
)


def turtle(name, values):
    # The constant statement is long, so that deltas win over snapshots.
    return f':{name} :p {values} ; :note "{times.iso(day(1)) + EX.encode().hex()}" . '


class Model:
    """Every accepted claim, kept whole."""

    def __init__(self):
        self.claims = {name: {} for name in NAMES}
        self.dump_days = set()
        self.releases = {}  # the name of each, by its day
        self.pushed = set()  # the claims that some write other than a release has made

    def state(self, name, number):
        earlier = [n for n in self.claims[name] if n <= number]
        return self.claims[name][max(earlier)] if earlier else None

    def timemap(self, name):
        return [n for n in DAYS if self.state(name, n) != self.state(name, n - 1)]

    def apply(self, kind, number, given, update):
        """Returns the error that the archive should raise."""
        claims = dict.fromkeys(NAMES) | given if kind == "dump" else given
        if kind in ("remove", "rename"):
            return getattr(self, kind)(number, *given) if number in self.releases else NotFound
        if kind == "erase":
            (name,) = claims
            del self.claims[name][number]
            self.pushed.discard((name, number))
            if number in self.dump_days:  # the dump now says that nothing changed
                self.claims[name][number] = self.state(name, number)
            return None
        if kind in ("delete", "replace") and not self.timemap(*claims):
            return NotFound
        contradicts = any(self.claims[name].get(number, new) != new for name, new in claims.items())
        if contradicts and kind != "replace" and (kind == "delete" or not update):
            return Conflict
        for name, new in claims.items():
            if kind not in ("dump", "partial"):
                self.pushed.add((name, number))
            elif self.claims[name].get(number, new) != new:
                self.pushed.discard((name, number))
            self.claims[name][number] = new
        self.dump_days |= {number} if kind == "dump" else set()
        if kind in ("dump", "partial"):
            self.releases.setdefault(number, None)
        return None

    def remove(self, number):
        for name in NAMES:
            if (name, number) not in self.pushed:
                self.claims[name].pop(number, None)
        self.dump_days.discard(number)
        del self.releases[number]

    def rename(self, number, name):
        if any(other == name and n != number for n, other in self.releases.items()):
            return Conflict
        self.releases[number] = name
        return None

    def statements(self, number):
        alive = {name: self.state(name, number) for name in NAMES if self.state(name, number)}
        return set(trig("".join(turtle(*item) for item in alive.items())))


def perform(archive, repo, kind, number, given, update):
    text = "".join(turtle(*item) for item in given.items())
    key = EX + next(iter(given), "")
    try:
        if kind == "push":
            pushes.push(archive, repo, key, trig(text), day(number), update=update)
        elif kind in ("delete", "erase"):
            getattr(pushes, kind)(archive, repo, key, day(number))
        elif kind == "replace":
            pushes.delete(archive, repo, key, day(number), update=True)
        elif kind == "remove":
            release_removal.remove(archive, repo, day(number))
        elif kind == "rename":
            releases.edit(archive, repo, day(number), name=next(iter(given)))
        else:
            options = {"partial": kind == "partial", "update": update, "allow_empty": True}
            load(archive, repo, text, day(number), **options)
    except (Conflict, NotFound) as error:
        return Conflict if isinstance(error, Conflict) else NotFound
    return None


def check(archive, repo, model):
    for number in DAYS:
        assert lines(export(archive, repo, day(number))) == model.statements(number)
    with history.reading(archive, repo) as past:
        for name in NAMES:
            revisions = past.revisions(EX + name)
            assert [revision.time.day for revision in revisions] == model.timemap(name)
            kinds = "".join("sdx"[revision.kind] for revision in revisions)
            assert "d" * MAX_CHAIN not in kinds
            assert "xd" not in "x" + kinds
        for number in DAYS:
            alive = [EX + name for name in NAMES if model.state(name, number)]
            totals = log_and_stats.totals(past, day(number))
            assert past.keys(day(number), limit=9) == alive
            assert totals.created - totals.deleted == len(alive)
            assert totals.added - totals.removed == len(model.statements(number))
        assert {one.time.day: one.name for one in releases.listed(past)} == model.releases
        assert list(Check(past).problems()) == []
        patches = list(exports.diff(past, day(3), day(9)))
        assert {s for p in patches for s in p.added} == model.statements(9) - model.statements(3)
        assert {s for p in patches for s in p.removed} == model.statements(3) - model.statements(9)
        rows = [sa.select(sa.func.count()).where(t.c.repo_id == repo.id) for t in (blob, cset)]
        with_blob = rows[1].where(cset.c.kind != int(Kind.DELETE))
        assert past.execute(rows[0]).scalar() == past.execute(with_blob).scalar()


def test_any_order_of_the_same_writes_gives_the_models_states_and_timemaps(settings, owner):
    serial = count()

    @hypothesis_settings(max_examples=60)
    @given(st.lists(writes, min_size=5, max_size=25), st.randoms())
    def run(sequence, shuffler):
        first, second = (repos.add(archive.database, owner, f"r{next(serial)}") for _ in range(2))
        model, accepted = Model(), []
        for write in sequence:
            expected = model.apply(*write, update=False)
            assert perform(archive, first, *write, update=False) is expected
            accepted += [write] if expected is None else []
        check(archive, first, model)

        shuffler.shuffle(accepted)
        too_early = [write for write in accepted if perform(archive, second, *write, update=False)]
        for write in too_early:  # a key must be known before it can be deleted
            assert write[0] == "delete"
            assert perform(archive, second, *write, update=False) is None
        check(archive, second, model)

    with Archive(replace(settings, max_chain=MAX_CHAIN)) as archive:
        run()


def test_replacing_and_erasing_agree_with_the_model_too(settings, owner):
    serial = count()

    @hypothesis_settings(max_examples=80)
    @given(st.lists(st.tuples(writes | edits, st.booleans()), min_size=10, max_size=40))
    def run(sequence):
        repo, model = repos.add(archive.database, owner, f"r{next(serial)}"), Model()
        for (kind, number, claims), update in sequence:
            if kind == "erase":
                if not (revisions := model.timemap(*claims)):
                    continue
                number = revisions[number % len(revisions)]
            expected = model.apply(kind, number, claims, update)
            assert perform(archive, repo, kind, number, claims, update) is expected
        check(archive, repo, model)

    with Archive(replace(settings, max_chain=MAX_CHAIN)) as archive:
        run()


def test_undoing_agrees_with_the_model_and_so_does_a_replica(settings, owner, client, token):
    serial, seen = count(), set()
    # Few days, so that pushes, erasures and releases often share an instant.
    crowded = (writes | writes | edits | undoings).map(lambda w: (w[0], w[1] % 5 + 2, w[2]))

    @hypothesis_settings(max_examples=70)
    @given(st.lists(st.tuples(crowded, st.booleans()), min_size=15, max_size=40))
    def run(sequence):
        repo, model = repos.add(archive.database, owner, f"r{next(serial)}"), Model()
        api = Api(client, token)
        api.base = f"/api/{repo}"
        replica = Replica(api)
        for step, ((kind, number, claims), update) in enumerate(sequence):
            if kind == "erase":
                if not (revisions := model.timemap(*claims)):
                    continue
                number = revisions[number % len(revisions)]
                seen.add(("erase", number in model.dump_days))
            if kind == "remove" and number in model.releases:
                seen.add(("remove", any(n == number for _, n in model.pushed)))
            expected = model.apply(kind, number, claims, update)
            assert perform(archive, repo, kind, number, claims, update) is expected
            if step % 6 == 0:
                replica.follow()
        check(archive, repo, model)
        for number, name in model.releases.items():
            assert name is None or releases.instant(archive, repo, f"@{name}") == day(number)
        assert {place: lines(state) for place, state in replica.follow().items()} == {
            (EX + name, times.iso(day(n))): set(trig(turtle(name, values))) if values else set()
            for name in NAMES
            for n in model.timemap(name)
            for values in [model.state(name, n)]
        }

    with Archive(replace(settings, max_chain=MAX_CHAIN)) as archive:
        run()
    assert seen == {(kind, shared) for kind in ("erase", "remove") for shared in (False, True)}
