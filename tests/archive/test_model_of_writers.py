"""Every way of writing, mixed at random under each rule, against a naive model.

A statement is a subject, a value and a graph. The value `blank` stands for a blank node with a
statement of its own. A description counts its statements, since such nodes may be repeated.
"""

# ruff: noqa: F811

import io
import json
import os
import random
import zipfile
from collections import Counter
from datetime import UTC, datetime, timedelta
from itertools import count

import pytest
import sqlalchemy as sa

from app import times
from app.archive.read import history
from app.archive.reports import exports
from app.archive.reports.verification import Check
from app.archive.repositories import repos
from app.archive.storage.tables import confirmation, cset, hmap
from tests.sources.gits import Project
from tests.support import EX, Api, canonical, export, lines
from tests.watch.conftest import Watched
from tests.web.pages.conftest import me, visit_as  # noqa: F401

pytestmark = pytest.mark.slow

DEFAULT = "urn:everwas:default-graph"
SUBJECTS = [EX + name for name in ("a", "a#x", "b", "b#x")]
GRAPHS = [DEFAULT, DEFAULT, EX + "g", EX + "h"]
KEYS = sorted({*SUBJECTS, *GRAPHS})
FILES = [EX + name for name in "abg"]
RULES = ["none", "subject", "document", "graph", "file"]
SPLITTING = RULES[1:4]
ROUNDS, STEPS = 4 * int(os.environ.get("EVERWAS_TEST_FUZZ", 1)), 30

_labels = count()


def nquads(statements):
    text = ""
    for subject, value, graph in Counter(statements).elements():
        end = " .\n" if graph == DEFAULT else f" <{graph}> .\n"
        if value == "blank":
            node = f"_:n{next(_labels)}"
            text += f"<{subject}> <{EX}q> {node}{end}{node} <{EX}r> <{EX}o>{end}"
        else:
            text += f'<{subject}> <{EX}p> "{value}"{end}'
    return text.encode()


def merged(descriptions):
    total = sum(filter(None, descriptions), Counter())
    return Counter({one: n if one[1] == "blank" else 1 for one, n in total.items()})


def key_of(statement, rule):
    subject, _, graph = statement
    return {"graph": graph, "document": subject.partition("#")[0]}.get(rule, subject)


def split(statements, rule):
    keys = {key_of(one, rule) for one in statements}
    return {
        key: Counter({one: n for one, n in statements.items() if key_of(one, rule) == key})
        for key in keys
    }


def parsed(state):
    found = Counter()
    for line in lines(state):
        subject, _, value, graph, *_ = line.decode().split(" ")
        if subject[0] == "<":
            value = "blank" if value[0] == "_" else value.strip('"')
            found[subject[1:-1], value, DEFAULT if graph == "." else graph[1:-1]] += 1
    return found


class Model:
    """For each key and time, the claimed description and whether a complete release claimed it."""

    def __init__(self):
        self.claims = {key: {} for key in KEYS}
        self.rules = {times.BEGINNING: "none"}
        self.releases, self.complete, self.blocks, self.withheld = [], set(), set(), set()
        self.refiled, self.erased = {}, {}  # for each change: the states before, later takedowns

    @property
    def times(self):
        return sorted({time for own in self.claims.values() for time in own})

    @property
    def blocked(self):
        fragments = (
            {f"{key}#x" for key in self.blocks} & {*KEYS} if self.rule(None) == "document" else ()
        )
        return self.blocks.union(fragments)

    def rule(self, time):
        return self.rules[max(one for one in self.rules if one <= (time or times.END))]

    def state(self, key, time):
        earlier = [one for one in self.claims[key] if one <= (time or times.END)]
        return self.claims[key][max(earlier)][0] if earlier else None

    def dataset(self, time):
        return merged(self.state(key, time) for key in KEYS)

    def revisions(self, key):
        own = sorted(self.claims[key])
        return [one for one in own if self.state(key, one) != self.state(key, one - times.TICK)]

    def is_anothers(self, key, time=None):
        earlier = [one for one in self.revisions(key) if one <= (time or times.END)]
        return self.state(key, time) is not None and not self.claims[key][earlier[-1]][1]

    def claim(self, time, states, *, complete=False):
        self.complete |= {time} if complete else set()
        for key, state in ((dict.fromkeys(KEYS) if complete else {}) | states).items():
            self.claims[key][time] = (None if key in self.blocked else state, complete)

    def accepts(self, key, state, time):
        rule = self.rule(time)
        if rule == "document" and "#" in key:
            return False
        if state is None:
            return bool(self.revisions(key))
        fits = rule not in SPLITTING or split(state, rule).keys() == {key}
        return fits and key not in self.blocked

    def states(self, time):
        return {key: self.state(key, time) for key in KEYS}

    def refile(self, since, wanted):
        """Give some keys what the rule makes of the state just before it began."""
        rule, before = self.rules[since], self.states(since - times.TICK)
        states = split(merged(before.values()), rule)
        others = {
            target
            for key in KEYS
            if self.is_anothers(key, since - times.TICK)
            for target in (key, *split(before[key], rule))
        }
        for key in wanted:
            if states.get(key) == before[key]:
                self.claims[key].pop(since, None)
            elif states.get(key) != self.claims[key].get(since, [before[key]])[0]:
                self.claims[key][since] = (states.get(key), key not in others)

    def renew_refilings(self):
        """Where the state before a change of rule is no longer what it was, that change follows."""
        for since, old in sorted(self.refiled.items()):
            new = self.refiled[since] = self.states(since - times.TICK)
            changed = [key for key in KEYS if old[key] != new[key]]
            moved = (
                split(own[key] or {}, self.rules[since]) for key in changed for own in (old, new)
            )
            gone = {
                key
                for key in self.blocked | self.erased[since]
                if not (new[key] or self.state(key, since))
            }
            wanted = set(changed).union(*moved)
            back = {
                key.partition("#")[0] for key in wanted & (self.blocked | self.erased[since]) - gone
            }
            gone -= back - self.blocked if self.rules[since] == "document" else set()
            self.refile(since, wanted - gone)


class Publisher:
    """Each method writes in one way, to the archive and to the model."""

    def __init__(self, chance, archive, repo, api, everwas, me, site, folder):
        self.chance, self.archive, self.repo, self.api = chance, archive, repo, api
        self.everwas, self.me, self.site, self.folder = everwas, me, site, folder
        self.model, self.watched, self.days = Model(), None, chance.sample(range(300), 300)
        self.has_taken_down = False

    def statements(self, *, graphs=GRAPHS, values=("0", "1", "blank"), most=4):
        pick = self.chance.choice
        number = self.chance.randint(1, most)
        return Counter({(pick(SUBJECTS), pick(values), pick(graphs)) for _ in range(number)})

    def old_time(self):
        return datetime(2020, 1, 1, tzinfo=UTC) + timedelta(days=self.days.pop())

    def time(self):
        """Now, long ago, or just after another write or a change of rule."""
        known = sorted({*self.model.times, *self.model.rules} - {times.BEGINNING})
        between = known and self.chance.choice(known) + self.days.pop() * times.TICK + times.TICK
        return self.chance.choice([None, None, self.old_time(), between or None])

    def dated(self, time):
        return {"datetime": times.iso_exact(time)} if time else {}

    def record(self, time):
        """A key and a description that usually fit the rule."""
        statements, rule = self.statements(), self.model.rule(time)
        if rule in SPLITTING and self.chance.random() < 0.85:
            return self.chance.choice(sorted(split(statements, rule).items()))
        return self.chance.choice(FILES if rule == "file" else KEYS), statements

    def release(self, time):
        """Files by name, and the descriptions that they make."""
        if (rule := self.model.rule(time)) != "file":
            statements = self.statements(most=7)
            return {"dump.nq": nquads(statements)}, split(statements, rule)
        states = {key: self.statements() for key in self.chance.sample(FILES, 2)}
        return {f"{key[-1]}.nq": nquads(one) for key, one in states.items()}, states

    def zipped(self, files):
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            for name, content in files.items():
                archive.writestr(name, content)
        return packed.getvalue()

    def released(self, states, *, complete=True):
        listed = self.api.get("/releases").json["releases"]
        (time,) = {times.parse_time(one["datetime"]) for one in listed} - {*self.model.releases}
        self.model.releases.append(time)
        self.model.claim(time, states, complete=complete)

    def push(self):
        key, state = self.record(time := self.time())
        answer = self.api.put(nquads(state), "application/n-quads", key, **self.dated(time))
        self.single(answer, key, state, time)

    def delete(self):
        key, time = self.chance.choice(KEYS), self.time()
        self.single(self.api.send("DELETE", key=key, **self.dated(time)), key, None, time)

    def single(self, answer, key, state, time):
        assert (answer.status_code == 200) == self.model.accepts(key, state, time), answer.text
        if answer.status_code == 200:
            self.model.claim(times.parse_time(answer.json["datetime"]), {key: state})

    def batch(self):
        writes = [(time, *self.record(time)) for time in (self.time(), self.time(), None)]
        if alive := [key for key in KEYS if self.model.state(key, None)]:
            writes.append((None, self.chance.choice(alive), None))
        body = "\n".join(
            json.dumps(
                {"key": key, **self.dated(time)}
                | ({"text": nquads(state).decode(), "format": "nq"} if state else {"delete": True})
            )
            for time, key, state in writes
        )
        answer = self.api.send("POST", "/batch", body)
        is_good = all(self.model.accepts(key, state, time) for time, key, state in writes)
        assert (answer.status_code == 200) == is_good, answer.text
        for (_, key, state), receipt in (
            zip(writes, answer.json["receipts"], strict=True) if is_good else ()
        ):
            self.model.claim(times.parse_time(receipt["datetime"]), {key: state})

    def dump(self, partial=False):
        files, states = self.release(time := self.time())
        query = self.dated(time) | {"partial": str(partial).lower()}
        answer = self.api.send("PUT", "/dump", self.zipped(files), **query)
        assert answer.status_code == 200, answer.text
        self.released(states, complete=not partial)

    def partial_dump(self):
        self.dump(partial=True)

    def upload(self):
        files, states = self.release(time := self.old_time())
        sent = [(io.BytesIO(content), name) for name, content in files.items()]
        self.me.post(f"/{self.repo}/upload", files=sent, allow_empty="on", **self.dated(time))
        self.released(states)

    def git(self):
        files, states = self.release(time := self.old_time())
        project = Project(self.folder / f"git{next(_labels)}")
        project.commit(files, time=times.iso(time))
        self.everwas("import-git", self.repo, project, "--path", ".")
        self.released(states)

    def watch(self):
        model, (files, states) = self.model, self.release(None)
        url = self.site.answer(f"/{self.repo.name}.zip", body=self.zipped(files))
        self.watched = self.watched or Watched(self.everwas, self.repo, self.api).add(url)
        if self.watched.run() == "held":
            self.everwas("watch", "accept", self.repo)
            self.watched.run()
        kept = {key: model.state(key, None) for key in KEYS if model.is_anothers(key)}
        states = kept | {k: v for k, v in states.items() if k not in model.withheld | model.blocked}
        if any(states.get(key) != model.state(key, None) for key in KEYS):
            self.released(states)

    def patch(self):
        before = self.model.dataset(time := self.time())
        ground = sorted(one for one in before if one[1] != "blank")
        removed = Counter(self.chance.sample(ground, min(2, len(ground))))
        added = self.statements(values="01") - removed
        rows = [b"D " + one for one in lines(nquads(removed))]
        rows += [b"A " + one for one in lines(nquads(added))]
        answer = self.api.send("PATCH", "", b"\n".join(rows), **self.dated(time))
        self.edited(answer, time, merged([before - removed, added]))

    def graph_store(self):
        before, graph = self.model.dataset(time := self.time()), self.chance.choice(GRAPHS)
        rule, method = self.model.rule(time), self.chance.choice(["PUT", "POST", "DELETE"])
        if rule not in SPLITTING and (graph == DEFAULT or self.model.state(graph, time)):
            graph = EX + "h"  # otherwise a pushed description may count as the graph
            if any(one[2] != graph for one in self.model.state(graph, time) or ()):
                return
        old = Counter({one: n for one, n in before.items() if one[2] == graph})
        where = self.dated(time) | ({"default": ""} if graph == DEFAULT else {"graph": graph})
        read = self.api.get("/store", format="nt", **where)
        as_triples = Counter({(*one[:2], DEFAULT): n for one, n in old.items()})
        assert parsed(read.data if read.status_code == 200 else b"") == as_triples
        if method == "DELETE" and not old:
            return
        new = Counter() if method == "DELETE" else self.statements(graphs=[graph])
        answer = self.api.send(method, "/store", nquads(new), **where)
        self.edited(answer, time, merged([before if method == "POST" else before - old, new]))

    def edited(self, answer, time, expected):
        """After a write to the dataset as a whole. Only a splitting rule says where it goes."""
        rule = self.model.rule(time)
        if answer.status_code >= 400:
            assert "blocked" in answer.text or (rule == "file" and "key=" in answer.text), (
                answer.text
            )
            return
        known = {*self.model.times, *self.model.rules}
        with history.reading(self.archive, self.repo) as past:
            queries = (
                sa.select(table.c.time, hmap.c.key)
                .join_from(
                    table, hmap, (table.c.repo_id == hmap.c.repo_id) & (table.c.hash == hmap.c.hash)
                )
                .where(table.c.repo_id == self.repo.id)
                for table in (cset, confirmation)
            )
            new = [row for one in queries for row in past.execute(one) if row[0] not in known]
            for at, key in new:
                state = parsed(past.state(key, at) or b"") or None
                self.model.claim(
                    at, {key: split(expected, rule).get(key) if rule in SPLITTING else state}
                )
        assert self.model.dataset(time) == expected

    def remove_release(self):
        if not self.model.releases:
            return
        self.model.releases.remove(time := self.chance.choice(self.model.releases))
        assert self.api.send("DELETE", "/dump", **self.dated(time)).status_code == 200
        for own in self.model.claims.values():
            own.pop(time, None)

    def change_rule(self, rule=None):
        model, rule = self.model, rule or self.chance.choice(RULES)
        states = split(model.dataset(None), rule)
        answer = self.api.send("PATCH", "/settings", json.dumps({"by": rule}))
        if rule == model.rule(None):
            return
        is_blocked = rule in SPLITTING and bool(states.keys() & model.blocks)
        assert (answer.status_code == 409) == is_blocked, answer.text
        if is_blocked:
            return
        stated = repos.by_id(self.archive.database, self.repo.id).rules.stated
        since = stated[-1].since if stated else times.BEGINNING
        model.rules = (model.rules if since > times.BEGINNING else {}) | {since: rule}
        if rule in SPLITTING and since > times.BEGINNING:
            model.refiled[since], model.erased[since] = model.states(since), set()
            model.refile(since, KEYS)
        elif since == times.BEGINNING:
            model.refiled.clear()
        self.use_template(rule)

    def use_template(self, rule):
        if "file" in (rule, *self.model.rules.values()):
            self.api.send("PATCH", "/settings", json.dumps({"key_template": EX + "{stem}"}))

    def take_down(self):
        model, key, block = self.model, self.chance.choice(FILES), self.chance.random() < 0.3
        if not model.revisions(key):
            return
        assert self.api.send("POST", "/takedown", key=key, block=str(block).lower()).json[
            "revisions"
        ]
        self.has_taken_down = True
        parts = {key, f"{key}#x"} & {*KEYS} if model.rule(None) == "document" else {key}
        for one in parts:
            for since, before in model.refiled.items():
                model.erased[since] |= {one} if model.revisions(one) else set()
                before[one] = None
            model.withheld |= {one} if self.watched and model.revisions(one) else set()
            model.claims[one] = dict.fromkeys(
                model.claims[one].keys() & model.complete, (None, True)
            )
        model.blocks |= parts if block else set()

    def check(self):
        model = self.model
        with history.reading(self.archive, self.repo) as past:
            assert list(Check(past).problems()) == []
            for key in KEYS:
                assert [one.time for one in past.revisions(key)] == model.revisions(key), key
                for time in model.revisions(key):
                    state = past.state(key, time)
                    assert (state and parsed(state)) == model.state(key, time), (key, time)
            first, last = self.chance.choices([times.BEGINNING, *model.times], k=2)
            patches = list(exports.diff(past, first, last))
        before, after = (export(self.archive, self.repo, time) for time in (first, last))
        assert canonical(after) == canonical(nquads(model.dataset(last)))
        assert {one for patch in patches for one in patch.added} == lines(after) - lines(before)

    def check_that_no_change_of_rule_changes_the_data(self):
        for since in self.model.refiled if not self.has_taken_down else ():
            before, after = (
                export(self.archive, self.repo, t) for t in (since - times.TICK, since)
            )
            assert canonical(before) == canonical(after)

    def check_that_a_dump_of_it_changes_nothing(self):
        rule = self.model.rule(None)
        states = {key: self.model.state(key, None) for key in KEYS if self.model.state(key, None)}
        if rule == "none" or not states or (rule == "file" and not states.keys() <= {*FILES}):
            return
        files = {f"{key[-1]}.nq": nquads(state) for key, state in states.items()}
        body = self.zipped(files) if rule == "file" else b"".join(map(nquads, states.values()))
        report = self.api.send("PUT", "/dump", body, dry_run="true").json
        assert report["unchanged"] == len(states)
        assert (report["created"], report["changed"], report["deleted"]) == (0, 0, 0)


WRITES = [
    "push",
    "push",
    "delete",
    "batch",
    "dump",
    "partial_dump",
    "upload",
    "git",
    "watch",
    "patch",
    "patch",
    "graph_store",
    "graph_store",
    "remove_release",
    "take_down",
]


@pytest.mark.parametrize("rule", RULES)
def test_all_writers_agree_with_the_model(
    rule, archive, owner, client, token, everwas, me, web, tmp_path
):
    site = web.site()
    for number in range(ROUNDS):
        chance = random.Random(f"{rule} {number}")
        repo, api = repos.add(archive.database, owner, f"r{number}"), Api(client, token)
        api.base = f"/api/{repo}"
        publisher = Publisher(chance, archive, repo, api, everwas, me, site, tmp_path)
        publisher.change_rule(rule)
        steps = chance.sample(WRITES * 2, STEPS)
        for position in (12, 24)[: number % 3]:
            steps.insert(position, "change_rule")
        for step in steps:
            print(number, step, publisher.model.rule(None))
            getattr(publisher, step)()
            publisher.model.renew_refilings()
            publisher.check()
            publisher.check_that_no_change_of_rule_changes_the_data()
            publisher.check_that_a_dump_of_it_changes_nothing()
