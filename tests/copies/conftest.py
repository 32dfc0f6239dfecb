import io
import json
import shutil
import threading
import zipfile
from contextlib import ExitStack
from hashlib import sha256

import pytest
from werkzeug.serving import WSGIRequestHandler, make_server

from app import json_lines
from app.accounts import tokens, users
from app.archive.read import history
from app.archive.reports.verification import Check
from app.archive.repositories import repos
from app.copies import bags
from app.web import create_app
from config import Settings
from tests.local_web import NETWORK
from tests.support import Api
from tests.watch.conftest import Watched, alerted, me, stranger, visit_as, watch  # noqa: F401


class _Quiet(WSGIRequestHandler):
    def log(self, *_):
        pass


class Origin(Api):
    """Another instance, served on loopback, with the repository owner/data."""

    def __init__(self, settings):
        self.settings, self.requests = settings, []
        self.open()
        self.owner = users.add(self.archive.database, "owner")
        self.repo = repos.add(self.archive.database, self.owner, "data")
        self.token = tokens.add(self.archive.database, self.owner)[1]
        super().__init__(self.client, self.token)
        self.server = make_server(str(NETWORK[200]), 0, self._answer, True, request_handler=_Quiet)
        self.root = f"http://{self.server.host}:{self.server.port}"
        self.url = f"{self.root}/owner/data"
        self.thread = threading.Thread(target=self.server.serve_forever, args=(0.02,))
        self.thread.start()

    def open(self):
        self.app = create_app(self.settings)
        self.archive, self.client = self.app.extensions["everwas"], self.app.test_client()

    def _answer(self, environ, start):
        self.requests.append(environ["PATH_INFO"])
        return self.app(environ, start)

    def change(self, **settings):
        answer = self.send("PATCH", "/settings", json.dumps(settings))
        assert answer.status_code == 200, answer.text

    def stop(self):
        self.server.shutdown()
        self.thread.join()
        self.archive.close()


@pytest.fixture
def origin(_sqlite_template, tmp_path):
    shutil.copytree(_sqlite_template, tmp_path / "origin")
    with ExitStack() as stack:
        made = Origin(Settings(data_dir=tmp_path / "origin"))
        stack.callback(made.stop)
        yield made


@pytest.fixture
def mirror(everwas, repo, api, origin):
    """Starts mirroring the origin into owner/data."""
    return lambda *options: Watched(everwas, repo, api).add(origin.url, *options)


def fill(api):
    """Two releases, a push by a named author, a confirmation and a deletion."""
    assert api.dump(":s :p 1 . :t :p [ :q 1 ] .", "2020-01-01", name="v1", m="First").json[
        "created"
    ]
    api.dump(":s :p 2 . :t :p [ :q 1 ] . :u :p 'é' .", "2020-02-01", name="v2", author="The office")
    api.push(":s :p 3 .", "2020-03-01", m="By hand", author="An editor")
    api.push(":s :p 3 .", "2020-03-02", m="Still so")
    api.send("DELETE", key="http://ex.test/u", datetime="2020-03-03")


def answers(api):
    """All that a reader can learn of a history, without URLs and amendments."""

    def log(**query):
        entries = api.get("/log", unchanged="true", **query).json["log"]
        return [entry | {"amended": None} for entry in entries]

    found = {"log": log(), "releases": api.get("/releases").json["releases"]}
    found["rule"] = [api.get("/settings").json[name] for name in ("by", "by_since", "key_template")]
    for time in {entry["datetime"] for entry in found["log"]}:
        found["dump", time] = api.get("/dump", datetime=time).data
    for release in found["releases"]:
        exact = release["datetime"].replace("Z", "Z" if "." in release["datetime"] else ".0Z")
        assert release["sha256"] == sha256(api.get("/dump", datetime=exact).data).hexdigest()
    archive = api.client.application.extensions["everwas"]
    with history.reading(archive, repos.get(archive.database, api.base[5:])) as past:
        assert list(Check(past).problems()) == []
        keys = [one for one in past.execute(history.keys_in_order("")).scalars() if past.find(one)]
    for key in keys:
        found["log", key] = log(key=key)
        timemap = api.get(key=key, timemap="true", accept="application/json").json
        for memento in timemap.get("mementos", {}).get("list", ()):
            got = api.client.get(memento["uri"], headers=api.auth)
            content = got.data if got.status_code == 200 else got.status_code
            found[key, memento["datetime"]] = content, got.headers.get("Everwas-SHA256")
    return found


def at(api, name):
    other = Api(api.client, "")
    other.auth, other.base = api.auth, f"/api/owner/{name}"
    return other


def files_of(zipped):
    with zipfile.ZipFile(io.BytesIO(zipped)) as archive:
        return {name.partition("/")[2]: archive.read(name) for name in archive.namelist()}


def zip_of(files):
    with zipfile.ZipFile(output := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return output.getvalue()


def bag_of(files):
    """A valid bag with the payload of these files, as a forger would make it."""
    with bags.zipped(output := io.BytesIO(), "bag") as bag:
        for name, content in files.items():
            if name.startswith("data/"):
                bag.add(name[5:], content)
        bag.finish({})
    return output.getvalue()


def forged(text, edit):
    """A history after `edit` has changed its records, with a right checksum at its end."""
    header, *records, _ = map(json.loads, text.splitlines())
    edit(records)
    return b"".join(json_lines.lines(header, records))


def first(records, table):
    return next(one for one in records if one["table"] == table)


def _state(text):
    def edit(records):
        revision = first(records, "revision")
        del records[records.index(revision) + 1 :]
        revision.update(state=text, sha256=sha256(text.encode()).hexdigest())

    return edit


def _set(table, **fields):
    return lambda records: first(records, table).update(fields)


FORGERIES = {
    "a wrong checksum": (_set("revision", sha256="00" * 32), "does not match its checksum"),
    "no RDF": (_state("<script>alert(1)</script>\n"), "canonical N-Quads"),
    "unsorted": (_state("<a:b> <a:p> <a:o> .\n<a:a> <a:p> <a:o> .\n"), "canonical N-Quads"),
    "an open triple": (_state("<a:a> <a:p> <<( <a:a> <a:p> <a:o> .\n"), "canonical N-Quads"),
    "the future": (_set("release", time="2999-01-01T00:00:00Z"), "in the future"),
    "no zone": (_set("revision", time="2020-01-01"), "UTC"),
    "a control character": (_set("key", key="a\nb"), "control character"),
    "a long author": (_set("release", author="x" * 10_000), "author"),
    "a header in an author": (_set("release", author="x\r\nSet-Cookie: a=b"), "author"),
    "a wrong type": (_set("release", complete="yes"), "complete"),
    "an unknown field": (_set("repository", trusted=True), "trusted"),
    "a script as homepage": (_set("repository", dataset={"homepage": "javascript:1"}), "not a URL"),
    "a bad policy": (_set("repository", policy="= ="), "policy"),
    "a user": (lambda records: records.append({"table": "user", "name": "x"}), "table"),
    "a key twice": (lambda records: records.append(first(records, "key")), "twice"),
    "no head": (lambda records: records.pop(0), "does not begin"),
}
