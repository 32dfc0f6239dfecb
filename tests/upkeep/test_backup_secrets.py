import gzip
import json
import secrets
from dataclasses import replace
from datetime import timedelta
from types import SimpleNamespace

import pytest
import sqlalchemy as sa
from click.testing import CliRunner

from app.archive.storage.archive import Archive
from app.cli import main
from app.errors import Invalid
from app.feeds import deliveries
from app.fetch.credentials import masked
from app.notify import announce_job, notifications
from app.watch import watches
from app.watch.tables import watch
from config import Settings
from tests import services
from tests.feeds.test_hub import Subscriber
from tests.notify.conftest import Hook
from tests.support import run_due_jobs, sqlite_only
from tests.upkeep.test_backups import contents

KEY, OTHER_KEY = secrets.token_hex(32), secrets.token_hex(32)
TOKEN, PASSWORD, PARAMETER = "the-watch-token", "the-url-password", "the-url-parameter"


def with_key(key, settings, *arguments):
    variables = services.variables(settings, EVERWAS_ENCRYPTION_KEY=key or "")
    result = CliRunner(env=variables).invoke(main, [*map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def work(archive):
    for _ in range(2):
        deliveries.watch(archive)
        announce_job.wake(archive)
        run_due_jobs(archive)


@pytest.fixture
def made(archive, settings, repo, api, web, everwas, tmp_path):
    """Two watches, a webhook and a subscription that have all run, and an encrypted backup."""
    source, hook, subscriber = web.site(), Hook(web.site()), Subscriber(web.site(), api)
    plain = source.serve("/a.ttl", ":s :p 1 . <#own> :p 2 .", etag='"1"')
    url = plain.replace("://", f"://me:{PASSWORD}@") + f"?api_key={PARAMETER}"
    everwas("repo", "add", "owner/other")
    added = notifications.add(archive, repo, notifications.Options(hook.url), None)
    subscriber.request(callback=f"{subscriber.site.url}/callback?the-callback", secret="hub-secret")
    work(archive)
    everwas("watch", "add", repo, plain, "--token", TOKEN)
    everwas("watch", "add", "owner/other", url)
    work(archive)
    with_key(KEY, settings, "backup", file := tmp_path / "backup.gz")
    hidden = [TOKEN, PASSWORD, PARAMETER, "very-secret", added.secret, "the-callback", "hub-secret"]
    sites = source, SimpleNamespace(requests=hook.received), subscriber.site
    return SimpleNamespace(file=file, hidden=hidden, url=url, sites=sites)


@pytest.mark.slow
def test_no_secret_is_readable_and_the_key_brings_all_back(made, settings, everwas, empty):
    text = gzip.decompress(made.file.read_bytes()).decode()
    without_key = gzip.decompress(everwas("backup", "-").stdout_bytes).decode()
    assert [one for one in made.hidden if one in without_key] == made.hidden
    assert [one for one in made.hidden if one in text] == []
    # An Everwas that cannot decrypt takes only version 1.
    assert [json.loads(one.partition("\n")[0])["version"] for one in (without_key, text)] == [1, 2]

    result = with_key(KEY, target := empty("sqlite"), "restore", made.file, "--json")
    assert json.loads(result.stdout)["lost_secrets"] == []
    assert contents(target) == contents(settings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "said"), [(None, "is not set"), (OTHER_KEY, "is not the key")], ids=["none", "wrong"]
)
def test_without_the_key_the_secrets_are_listed_and_nothing_runs_with_them(
    made, settings, backend, empty, everwas, make_client, token, key, said
):
    target = replace(empty(backend), fetch_allow=settings.fetch_allow, fetch_delay=timedelta())
    result = with_key(key, target, "restore", made.file, "--json")
    lost = json.loads(result.stdout)["lost_secrets"]
    assert sorted(one.split(":")[0] for one in lost) == [*["owner/data"] * 3, "owner/other"]
    assert said in result.stderr and all(one in result.stderr for one in lost)

    client, auth = make_client(target), {"Authorization": f"Bearer {token}"}
    before = [len(site.requests) for site in made.sites]
    assert client.put("/api/owner/data?key=k:k", data="<k:k> <p:p> 1 .", headers=auth).json[
        "changed"
    ]
    for path in ("watches", "notifications", "hub"):
        assert (
            "without its encryption key" in client.get(f"/api/owner/data/{path}", headers=auth).text
        )
    everwas("watch", "edit", "owner/data", "--every", "2d", on=target)
    everwas("watch", "edit", "owner/other", "--token", "not-enough", on=target)
    with Archive(replace(target, digest_after=timedelta())) as restored:
        work(restored)
        assert notifications.listed(restored.database, None, None)[0].dropped > 0
    assert [len(site.requests) for site in made.sites] == before

    def check(name):
        return json.loads(everwas("watch", "run", name, "--json", on=target, status=None).stdout)

    assert check("owner/data")["message"] == check("owner/other")["message"] == watches.LOST
    everwas("watch", "edit", "owner/data", "--token", TOKEN, on=target)
    assert check("owner/data")["outcome"] != "failed"
    assert made.sites[0].requests[-1].headers["Authorization"] == f"Bearer {TOKEN}"
    everwas("watch", "edit", "owner/other", "--url", made.url, "--token", "", on=target)
    assert check("owner/other")["outcome"] == "unchanged"
    assert PARAMETER in made.sites[0].requests[-1].path


@pytest.mark.slow
@sqlite_only
def test_a_secret_that_a_take_over_has_dropped_is_not_readable(made, archive, settings):
    with archive.database.write() as connection:
        for row in connection.execute(sa.select(watch)).all():
            address = {"url": masked(row.address["url"]), "token": None}
            connection.execute(sa.update(watch).filter_by(id=row.id).values(address=address))
    with_key(KEY, settings, "backup", made.file)
    assert PARAMETER.encode() not in gzip.decompress(made.file.read_bytes())


@pytest.mark.parametrize("key", ["hunter2", KEY[:32], "ab" * 32, "correct horse " * 5], ids=len)
def test_a_weak_key_is_refused_and_not_shown(key):
    with pytest.raises(Invalid, match="openssl rand -hex 32") as refusal:
        Settings.from_environment({"EVERWAS_ENCRYPTION_KEY": key})
    assert key.strip() not in str(refusal.value)
