"""After any writes, a package and a mirror give the same answers as their origin."""

import json
import os
import random
import subprocess
import sys
from contextlib import suppress

import pytest

from tests import services
from tests.copies.conftest import answers, at
from tests.copies.killed_sync import die_after
from tests.support import EX, PREFIXES

KEYS = [EX + name for name in ("a", "a#x", "b", "c")]
ROUNDS = 6 * int(os.environ.get("EVERWAS_TEST_FUZZ", 1))


class Killed(BaseException):
    pass


class Writes:
    """Each method tries one write. Many are refused, as when they break the rule."""

    def __init__(self, chance, api):
        self.chance, self.api = chance, api

    def options(self):
        """Few times, so that writes often meet."""
        day = self.chance.randint(0, 7)
        time = {"datetime": f"2020-01-0{day}"} if day else {}
        return time | {"update": str(self.chance.random() < 0.6 and bool(day)).lower()}

    def said(self):
        pick = self.chance.choice
        return pick([{}, {"m": pick("xy")}, {"author": pick(["Ω office", "owner"])}])

    def about(self, key):
        value = self.chance.choice(["0", "1", "[ :q 1 ]"])
        return f'<{key}> :p {value} ; :r "{"the same text " * 8}" .'

    def release(self):
        listed = self.api.get("/releases", checksums=self.chance.choice(["true", "false"]))
        found = self.chance.choice(listed.json["releases"] or [{"datetime": "2020-01-01"}])
        return found["datetime"]

    def push(self):
        key = self.chance.choice(KEYS)
        text = PREFIXES + self.about(self.chance.choice([key, key, key, KEYS[2]]))
        return self.api.put(text, "text/turtle", key, **self.options(), **self.said())

    def delete(self):
        return self.api.send("DELETE", key=self.chance.choice(KEYS), **self.options())

    def dump(self):
        text = PREFIXES + "".join(map(self.about, self.chance.sample(KEYS, 3)))
        given = {"partial": self.chance.choice(["true", "false"]), "force": "true"}
        given |= self.chance.choice([{}, {"name": self.chance.choice("uvw")}])
        return self.api.send("PUT", "/dump", text, **given, **self.options(), **self.said())

    def patch(self):
        text = f'A <{self.chance.choice(KEYS)}> <{EX}p> "{self.chance.randint(0, 3)}" .'
        return self.api.send("PATCH", "", text, **self.options())

    def remove(self):
        return self.api.send("DELETE", "/dump", datetime=self.release())

    def rename(self):
        body = json.dumps({self.chance.choice(["name", "message"]): self.chance.choice("uvwz")})
        return self.api.send("PATCH", "/releases", body, datetime=self.release())

    def take_down(self):
        block = str(self.chance.random() < 0.2).lower()
        return self.api.send("POST", "/takedown", key=self.chance.choice(KEYS), block=block)

    def lift(self):
        return self.api.send("DELETE", "/takedown", key=self.chance.choice(KEYS))

    def rule(self):
        by = self.chance.choice(["none", "subject", "document"])
        return self.api.send("PATCH", "/settings", json.dumps({"by": by}))

    def some(self, number):
        usual = ["push"] * 6 + ["dump"] * 5 + ["delete", "remove", "rename"] * 2
        for name in self.chance.choices([*usual, "patch", "take_down", "lift", "rule"], k=number):
            answer = getattr(self, name)()
            print(name, answer.request.url, answer.status_code)
            assert answer.status_code < 500, answer.text


def amendments(api):
    return {json.dumps(one) for one in api.get("/amendments").json["amendments"]}


def compare(seed, rounds, origin, api, everwas, kill):
    chance, name = random.Random(seed), f"owner/r{seed}"
    source, mirror, imported = at(origin, name[6:]), at(api, name[6:]), at(api, f"copy{seed}")
    origin.client.post("/api/owner", json={"name": name[6:]}, headers=origin.auth)
    everwas("repo", "add", name)
    everwas("watch", "add", name, f"{origin.root}/{name}", "--kind", "everwas")
    for _ in range(rounds):
        Writes(chance, source).some(chance.randint(1, 7))
        if chance.random() < 0.4:
            kill(name, chance.randint(1, 5))
        if chance.random() < 0.8:
            check = json.loads(everwas("watch", "run", name, "--json").stdout)
            assert check["outcome"] in ("released", "unchanged"), check
            assert answers(mirror) == answers(source)
            # The mirror adds its own, for revisions that it served and the origin no longer has.
            assert len(amendments(mirror)) >= len(amendments(source))
    done = imported.send("PUT", "/package", source.get("/package").data)
    assert done.status_code == 201, done.text
    assert answers(imported) == answers(source)
    assert amendments(imported) == amendments(source)


@pytest.mark.parametrize(
    "seed", [pytest.param(n, marks=[pytest.mark.slow] * (n > 0)) for n in range(ROUNDS)]
)
def test_copies_equal_their_origin(seed, origin, api, everwas):
    def die():
        raise Killed

    def kill(name, steps):
        with pytest.MonkeyPatch.context() as patch, suppress(Killed):
            patch.setenv("EVERWAS_JOB_LEASE", "1s")  # for which the next check waits
            die_after(patch, steps, die)
            everwas("watch", "run", name)

    compare(seed, 10 if seed else 5, origin, api, everwas, kill)


@pytest.mark.slow
def test_a_mirror_whose_process_is_killed_catches_up(origin, api, everwas, settings):
    statuses = []

    def kill(name, steps):
        command = [sys.executable, "-m", "tests.copies.killed_sync", name, str(steps)]
        variables = os.environ | services.variables(settings, EVERWAS_JOB_LEASE="1s")
        statuses.append(subprocess.run(command, env=variables, cwd=services.ROOT).returncode)
        services.eventually(
            lambda: at(api, name[6:]).get("/watches").json["watches"][0]["state"] != "running"
        )

    compare(100, 10, origin, api, everwas, kill)
    assert -9 in statuses
