"""Importing from a TailR that goes on changing, into an archive that does too."""

import json
import random
import zlib
from hashlib import sha1

import pytest
import sqlalchemy as sa

from app.accounts import tokens, users
from app.archive.corrections import release_removal
from app.archive.read import history
from app.archive.repositories import repos
from app.archive.storage.tables import amendment, change, confirmation, cset, ledger
from app.archive.storage.tables import repo as repo_table
from app.archive.write import pushes
from app.upkeep.tables import adopted
from tests import services
from tests.support import EX, KEY, day, load, push, sqlite_only
from tests.upkeep.from_tailr.test_migration import SCHEMA

pytestmark = pytest.mark.slow

KYOTO, OTHER = f"{EX}京都", f"{EX}other"
STAND_IN = f"urn:sha1:{sha1(KYOTO.encode()).hexdigest()}"


class Tailr:
    def __init__(self, url, everwas, token="old-token"):
        self.url, self.everwas = url, everwas
        self.sql(SCHEMA.replace("old-token", token) + "DELETE FROM repo WHERE id = 2;")

    def sql(self, script):
        services.load_sql(self.url, script.encode())

    def has(self, texts, key=KEY, repo=1, message="day"):
        """The key's whole history, by day. None is a deletion, and "" has no statements."""
        sha = f"x'{sha1(key.encode()).hexdigest()}'"
        garbled = key.encode("latin-1", "replace").decode("latin-1")
        script = f"INSERT IGNORE INTO hmap VALUES ({sha}, '{garbled}');"
        for table in ("cset", "`blob`", "commitmessage"):
            script += f"DELETE FROM {table} WHERE repo_id = {repo} AND hkey_id = {sha};"
        for number, text in texts.items():
            own = f"{repo}, {sha}, '{day(number):%F}'"
            script += f"INSERT INTO cset VALUES ({own}, {2 if text is None else 0});"
            script += f"INSERT INTO commitmessage VALUES ({own}, '{message} {number}');"
            if text is not None:
                line = f'<{key}> <{EX}p> "{text}" .'.encode("unicode-escape") * bool(text)
                script += f"INSERT INTO `blob` VALUES ({own}, x'{zlib.compress(line).hex()}');"
        self.sql(script)

    def move(self, *options):
        result = self.everwas("import-tailr", self.url, "--json", *options)
        self.said = result.stderr
        return json.loads(result.stdout)


@pytest.fixture
def tailr(empty, everwas):
    return Tailr(empty("mariadb").database_url, everwas)


def data(archive, name="publisher/data"):
    return repos.get(archive.database, name)


def week(archive, key=KEY, name="publisher/data"):
    """The text on each of six days: - for no description, and 0 for an empty one."""
    with history.reading(archive, data(archive, name)) as past:
        states = [past.state(key, day(number)) for number in range(1, 7)]
    return "".join("-" if s is None else s.decode().split('"')[1] if s else "0" for s in states)


def rows(archive, *tables):
    with archive.database.read() as connection:
        return [set(connection.execute(sa.select(table))) for table in tables]


def names(archive):
    return [str(one) for one in repos.every(archive.database)]


def as_before_authors(archive):
    """Leave what schema 0007 would have kept of everything so far."""
    marks = [("user", "publisher"), ("token", "old-token")]
    with archive.database.write() as connection:
        for table in (cset, confirmation):
            connection.execute(sa.update(table).values(author=None))
        for table in (amendment, adopted):
            connection.execute(sa.delete(table))
        connection.execute(sa.insert(adopted), [{"hash": tokens.hashed(repr(m))} for m in marks])


@pytest.fixture(params=["with authors", "without"])
def age(request, archive):
    return lambda: request.param == "without" and as_before_authors(archive)


def test_revisions_that_are_gone_moved_or_replaced_there_are_so_here(tailr, archive, everwas, age):
    tailr.has({1: "a", 5: None})
    tailr.has({1: "a", 3: "b"}, OTHER)
    tailr.has({2: "a"}, f"{EX}gone")
    tailr.move()
    age()
    tailr.has({1: "a", 2: None, 4: "b"})
    tailr.has({1: "c", 3: "b"}, OTHER)
    tailr.has({}, f"{EX}gone")

    counts = tailr.move()

    assert (counts["revisions"], counts["erased"], counts["kept"]) == (5, 2, 0)
    assert [week(archive, key) for key in (KEY, OTHER, f"{EX}gone")] == [
        "a--bbb",
        "ccbbbb",
        "------",
    ]
    assert "All 5 revisions" in everwas("verify").stdout
    before = rows(archive, change, amendment, ledger)
    assert tailr.move() == counts | {"erased": 0}
    assert rows(archive, change, amendment, ledger) == before


def test_states_and_counts_follow_any_series_of_histories(tailr, archive, everwas):
    chance, wanted = random.Random(7), [f"{EX}{number}" for number in range(4)]
    for _ in range(10):
        expected, total = [], 0
        for key in wanted:
            days = chance.sample(range(1, 7), chance.randrange(7))
            tailr.has(texts := {number: chance.choice(["a", "b", None]) for number in days}, key)
            held = (max((n for n in days if n <= number), default=0) for number in range(1, 7))
            expected.append("".join(texts.get(number) or "-" for number in held))
            total += len(days)
        counts = tailr.move()
        assert [week(archive, key) for key in wanted] == expected
        assert (counts["revisions"] + counts["unchanged"], tailr.said) == (total, "")
        assert json.loads(everwas("verify", "--json").stdout)["revisions"] == counts["revisions"]


def test_corrections_made_here_are_kept_and_reported(tailr, archive, everwas, age):
    pushed, replaced, erased, purged = wanted = [f"{EX}{number}" for number in range(4)]
    for key in wanted:
        tailr.has({1: "a", 3: "b", 5: "b"}, key)
    tailr.move()
    repo = data(archive)
    push(archive, repo, ':s :p "x" .', day(4), pushed)
    push(archive, repo, ':s :p "x" .', day(3), replaced, update=True)
    pushes.erase(archive, repo, erased, day(3))
    everwas("takedown", repo, purged, "--yes")
    assert "the operator" in {row.author for row in rows(archive, amendment)[0]}
    age()
    for key in wanted:
        tailr.has({1: "a", 3: "b", 5: "b", 6: "c"}, key)

    for _ in range(2):
        assert tailr.move()["kept"] == 4
        assert [week(archive, key) for key in wanted] == ["aabxbc", "aaxxbc", "aaaabc", "------"]
        assert all(key in tailr.said for key in wanted)


def test_a_release_here_stands_and_so_does_its_removal(tailr, archive):
    tailr.has({1: "a", 3: "b"})
    tailr.move()
    load(archive, data(archive), ':s :p "b" .', day(3))
    load(archive, data(archive), ':s :p "x" .', day(5))
    tailr.has({1: "a", 5: "c"})
    assert (tailr.move()["kept"], week(archive)) == (2, "aabbxx")

    release_removal.remove(archive, data(archive), day(5))
    assert (tailr.move()["kept"], week(archive)) == (2, "aabbbb")


@sqlite_only
def test_a_revision_that_has_become_unreadable_there_stays_here(tailr, archive, everwas):
    tailr.has({1: "a"})
    tailr.move()
    tailr.sql("DELETE FROM `blob`")
    everwas("import-tailr", tailr.url, status=1)
    assert week(archive) == "aaaaaa"


def test_revisions_that_change_nothing_are_counted_apart_and_keep_their_messages(tailr, archive):
    for message in ("day", "reworded"):
        tailr.has({1: "a", 2: "a", 3: None, 4: None}, message=message)
        counts = tailr.move()
        assert (counts["revisions"], counts["unchanged"]) == (2, 2)
        kept = {row.message for row in rows(archive, confirmation)[0]}
        assert kept == {f"{message} 2", f"{message} 4"}


def test_what_is_renamed_there_stays_one(tailr, archive, age):
    tailr.has({1: "a"})
    tailr.move()
    age()
    tailr.sql("UPDATE user SET name = 'press'; UPDATE repo SET name = 'facts'")
    tailr.has({1: "a", 2: "b"})
    tailr.move()

    assert [one.name for one in users.everyone(archive.database)] == ["publisher"]
    assert (names(archive), week(archive)) == (["publisher/data"], "abbbbb")
    assert "press is publisher here" in tailr.said
    assert "facts is publisher/data here" in tailr.said


@sqlite_only
def test_whoever_takes_a_former_name_there_gets_nothing_with_it(tailr, archive):
    tailr.has({1: "a"})
    tailr.move()
    tailr.sql("""
        UPDATE user SET name = 'press'; UPDATE repo SET name = 'facts';
        INSERT INTO user VALUES (2, 'publisher', 78);
        INSERT INTO repo VALUES (2, 1, 'data', '', FALSE), (3, 2, 'data', '', FALSE);
    """)
    tailr.has({2: "b"}, repo=2)
    tailr.move("--merge")
    assert names(archive) == ["publisher/data", "publisher/data-2", "publisher-2/data"]
    assert [week(archive, name=name) for name in names(archive)] == ["aaaaaa", "-bbbbb", "------"]


@sqlite_only
def test_a_new_repository_with_the_id_of_a_deleted_one_erases_nothing(tailr, archive):
    tailr.has({1: "a"})
    tailr.move()
    tailr.sql("UPDATE repo SET name = 'new'")
    tailr.has({2: "b"})
    tailr.move()
    assert [week(archive, name=name) for name in names(archive)] == ["aaaaaa", "-bbbbb"]


def test_a_repository_is_followed_when_given_away_here_and_stays_deleted(tailr, archive, owner):
    tailr.move()
    with archive.database.write() as connection:
        connection.execute(sa.update(repo_table).values(owner_id=owner.id, name="moved"))
    tailr.has({1: "a"})
    tailr.move()
    assert (names(archive), week(archive, name="owner/moved")) == (["owner/moved"], "aaaaaa")

    repos.delete(archive.database, data(archive, "owner/moved"))
    assert (tailr.move()["repositories"], names(archive)) == (0, [])
    assert "deleted here" in tailr.said


@sqlite_only
def test_a_server_is_known_again_after_all_its_tokens_are_replaced(tailr, archive):
    tailr.has({1: "a", 2: "b"})
    tailr.move()
    tailr.sql("UPDATE token SET id = 2, value = 'new-token'")
    tailr.has({1: "a"})
    assert (tailr.move()["erased"], week(archive)) == (1, "aaaaaa")


@sqlite_only
def test_two_servers_with_the_same_ids_are_kept_apart(tailr, archive, everwas, empty):
    second = Tailr(empty("mariadb").database_url, everwas, "another-token")
    tailr.has({1: "a", 2: "b"})
    second.has({1: "a", 4: "c"})
    tailr.move()
    assert "--merge" in everwas("import-tailr", second.url, status=1).stderr

    second.move("--merge")
    tailr.move()
    assert week(archive) == "abbccc"

    third = Tailr(empty("mariadb").database_url, everwas, "third-token")
    third.sql("UPDATE user SET name = 'stranger'")
    third.has({3: "z"})
    third.move()
    assert (week(archive), week(archive, name="stranger/data")) == ("abbccc", "--zzzz")


def test_a_garbled_key_is_recovered_from_any_revision_and_not_lost_again(tailr, archive, everwas):
    tailr.has({1: "", 2: None, 3: "a"}, KYOTO)
    tailr.move()
    assert (week(archive, KYOTO), tailr.said) == ("0-aaaa", "")

    tailr.has({1: ""}, KYOTO)
    tailr.move()
    assert (week(archive, KYOTO), week(archive, STAND_IN)) == ("000000", "------")

    everwas("takedown", "publisher/data", KYOTO, "--yes")
    assert (tailr.move()["kept"], week(archive, STAND_IN)) == (1, "------")


def test_history_under_a_stand_in_moves_to_the_key_once_that_is_known(tailr, archive, everwas, age):
    tailr.has({1: "", 2: ""}, KYOTO)
    tailr.move()
    assert week(archive, STAND_IN) == "000000"
    age()
    tailr.has({1: "", 2: "", 3: "a"}, KYOTO)

    assert tailr.move()["revisions"] == 2
    assert (week(archive, KYOTO), week(archive, STAND_IN)) == ("00aaaa", "------")
    assert "All 2 revisions" in everwas("verify").stdout
    assert (tailr.move()["erased"], tailr.said) == (0, "")


@sqlite_only
def test_a_takedown_of_the_stand_in_holds_for_the_real_key(tailr, archive, everwas):
    tailr.has({1: ""}, KYOTO)
    tailr.move()
    everwas("takedown", "publisher/data", STAND_IN, "--yes")
    tailr.has({1: "", 3: "a"}, KYOTO)
    assert (tailr.move()["kept"], week(archive, KYOTO)) == (1, "------")
