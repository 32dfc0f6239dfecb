from app.notify import notifications
from app.notify.messages import Message
from app.notify.notifications import Options
from tests.notify.conftest import Hook, work
from tests.support import day, load, sqlite_only


def test_a_long_subject_keeps_the_gravest_counts():
    counts = "1,204 deleted, 17 moved (3 breaking), 40 constrained, 9 relabelled, 311 other"
    message = Message("release", f"release v2 (breaking: {counts})", "", "", "breaking", {"a": 1})

    assert message.subject("acme/ro") == (
        "acme/ro: release v2 (breaking: 1,204 deleted, 17 moved (3 breaking), ...)"
    )


@sqlite_only
def test_a_first_release_and_a_changed_value_are_called_that(archive, repo, web):
    hook = Hook(web.site())
    notifications.add(archive, repo, Options(hook.url, "any", ()), None)
    for number in (1, 2):
        load(archive, repo, f":a :b {number} .", day(number))
        work(archive)

    first, second = (one["text"] for one in hook.messages)
    assert "This is the first state" in first and "worked before" not in first
    assert "(notable: 1 changed)" in second


@sqlite_only
def test_webhooks_with_short_paths_can_be_told_apart(archive, repo, web):
    site = web.site()

    added = [
        notifications.add(archive, repo, Options(site.url + path, "any", ()), None)
        for path in ("/a", "/hook12", "/services/T0/B0/0123456789")
    ]

    assert [one.shown.removeprefix(site.url) for one in added] == ["/…a", "/…12", "/…6789"]
