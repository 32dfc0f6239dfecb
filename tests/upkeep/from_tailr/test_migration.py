"""Against a database shaped like that of TailR's later version."""

import json
import zlib
from hashlib import sha1

import pytest

from tests import services
from tests.support import EX, Api, lines, sqlite_only

pytestmark = pytest.mark.slow

REVISION = "repo_id INT, hkey_id BINARY(20), time TIMESTAMP"
PRIMARY = "PRIMARY KEY (repo_id, hkey_id, time)"
SCHEMA = f"""
    CREATE TABLE user (id INT PRIMARY KEY, name VARCHAR(255), github_id INT UNSIGNED);
    CREATE TABLE token (id INT PRIMARY KEY, value VARCHAR(255), user_id INT, `desc` VARCHAR(255));
    CREATE TABLE repo (id INT PRIMARY KEY, user_id INT, name TEXT, `desc` TEXT, private BOOL);
    CREATE TABLE hmap (sha BINARY(20) PRIMARY KEY, val VARCHAR(2048));
    CREATE TABLE cset ({REVISION}, type TINYINT, {PRIMARY});
    CREATE TABLE `blob` ({REVISION}, data MEDIUMBLOB, {PRIMARY});
    CREATE TABLE commitmessage ({REVISION}, message VARCHAR(512), {PRIMARY});
    INSERT INTO user VALUES (1, 'publisher', 77);
    INSERT INTO token VALUES (1, 'old-token', 1, 'hook');
    INSERT INTO repo VALUES (1, 1, 'data', 'Things', TRUE), (2, 1, 'my data', '', FALSE);
"""
KEY = f"{EX}Łódź"
A, B, C = (f'<{EX}\\u0141\\u00F3d\\u017A> <{EX}p> "{text}"@EN .' for text in "abc")


@pytest.fixture
def tailr(empty):
    url = empty("mariadb").database_url
    services.load_sql(url, SCHEMA.encode())

    def add(day, kind, *rows, data=None):
        sha = f"x'{sha1(KEY.encode()).hexdigest()}'"
        own, data = (
            f"1, {sha}, '2016-01-0{day} 09:30:00'",
            data or zlib.compress("\n".join(rows).encode()),
        )
        script = (
            f"""
            INSERT IGNORE INTO hmap VALUES ({sha}, '{EX}?ód?');
            INSERT INTO cset VALUES ({own}, {kind});
            INSERT INTO commitmessage VALUES ({own}, 'day {day}');
        """
            + f"INSERT INTO `blob` VALUES ({own}, x'{data.hex()}');" * (kind != 2)
        )
        services.load_sql(url, script.encode())

    add(1, 0, A, B)
    add(2, 1, f"D {A}", f"D {C}", f"A {B}")
    add(3, 2)
    return url, add


@pytest.fixture
def old_client(client):
    api = Api(client, "old-token")
    api.base = "/api/publisher/data"
    return api


def test_old_clients_keep_their_tokens_paths_and_answers(tailr, everwas, old_client, client):
    assert "my-data-2" in everwas("import-tailr", tailr[0]).stderr

    states = [old_client.get(key=KEY, datetime=f"2016-01-0{n}-09:30:00") for n in (1, 2, 3)]
    assert [len(lines(one.data)) for one in states[:2]] == [2, 1]
    assert (states[1].text, states[2].status_code) == (f'<{KEY}> <{EX}p> "b"@en .\n', 404)
    assert [one["message"] for one in old_client.get("/log").json["log"]] == [
        "day 3",
        "day 2",
        "day 1",
    ]
    assert client.get(f"{old_client.base}/log").status_code == 404
    assert old_client.push(":s :p 1 .")["changed"]


def test_repeating_it_adds_what_is_new_and_revives_no_token(tailr, everwas, old_client):
    url, add = tailr
    everwas("import-tailr", url)
    add(4, 0)
    everwas("import-tailr", url)
    assert len(old_client.get("/changes").json["changes"]) == 4

    everwas(
        "token",
        "revoke",
        "publisher",
        json.loads(everwas("token", "list", "publisher", "--json").stdout)[0]["id"],
    )
    everwas("import-tailr", url)
    assert old_client.get("/log").status_code == 404


@sqlite_only
def test_a_damaged_blob_is_named_and_the_rest_imported(tailr, everwas, old_client):
    url, add = tailr
    add(4, 0, data=b"junk")
    add(5, 0, C)

    assert (
        f"{KEY} at 2016-01-04T09:30:00Z: left out" in everwas("import-tailr", url, status=1).stderr
    )
    assert len(old_client.times(KEY)) == 4


@sqlite_only
def test_a_namesake_gets_nothing_unless_the_operator_says_so(tailr, everwas, empty):
    everwas("user", "add", "Publisher")
    assert "--merge" in everwas("import-tailr", tailr[0], status=1).stderr
    assert everwas("repo", "list").stdout == ""
    everwas("import-tailr", tailr[0], "--merge")
    assert "not TailR's" in everwas("import-tailr", empty("mariadb").database_url, status=1).stderr
