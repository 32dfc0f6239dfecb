import json
from dataclasses import replace
from datetime import timedelta

import pytest

from app.notify import announce_job, notifications
from app.notify.notifications import Options
from tests.local_web import respond
from tests.notify.mail_server import mail_server
from tests.support import run_due_jobs
from tests.web.pages.conftest import me, stranger, visit_as  # noqa: F401

PATH = "/services/T000/B000/very-secret-path"


def terms(*names, **labels):
    """A vocabulary in Turtle."""
    owl, rdfs = "http://www.w3.org/2002/07/owl#", "http://www.w3.org/2000/01/rdf-schema#"
    return " ".join(
        f":{name} a <{owl}Class> ; <{rdfs}label> {json.dumps(label)} ."
        for name, label in ({name: name for name in names} | labels).items()
    )


def work(archive):
    """What a worker does in a moment: first the messages are made, and then sent."""
    for _ in range(2):
        announce_job.wake(archive)
        run_due_jobs(archive)


class Hook:
    def __init__(self, site):
        self.url, self.status, self.received = site.url + PATH, 200, []
        site.routes[PATH] = self._take

    def _take(self, request):
        body = request.rfile.read(int(request.headers["Content-Length"]))
        self.received.append((self.status, request.headers, body))
        respond(request, self.status)

    @property
    def messages(self):
        return [json.loads(body) for status, _, body in self.received if status < 300]

    @property
    def titles(self):
        return [one["text"].split("\n")[0].removeprefix("owner/data: ") for one in self.messages]


@pytest.fixture(scope="module")
def _mail_server():
    with mail_server() as running:
        yield running


@pytest.fixture
def inbox(_mail_server):
    _mail_server.mails, _mail_server.envelopes, _mail_server.answer = [], [], "250 OK"
    return _mail_server


@pytest.fixture
def settings(settings, inbox):
    return replace(settings, smtp_url=inbox.url, digest_after=timedelta())


@pytest.fixture
def follow(archive, repo, web):
    def add(on="any", terms=(), maker=None):
        hook = Hook(web.site())
        hook.added = notifications.add(archive, repo, Options(hook.url, on, terms), maker)
        return hook

    return add
