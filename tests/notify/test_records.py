from app.archive.split.rules import By
from app.archive.write import refiling
from tests.notes.conftest import KNOWN
from tests.notes.test_records import LOOSE, MIXED, place
from tests.notify.conftest import work
from tests.support import EX, day, push


def test_nobody_is_notified_of_a_change_of_rule(archive, repo, follow):
    push(archive, repo, KNOWN + MIXED + LOOSE + place("a"), day(1))
    hook = follow()
    for by in (By.SUBJECT, By.GRAPH, By.DOCUMENT):
        repo = refiling.set_rule(archive, repo, by).repo
        work(archive)
    push(archive, repo, KNOWN + place("b"), key=f"{EX}b")
    work(archive)

    assert hook.titles == ["changes (additive: 1 added)"]


def test_a_record_is_followed_by_its_key_or_a_part(archive, repo, follow):
    repo = refiling.set_rule(archive, repo, By.DOCUMENT).repo
    push(archive, repo, KNOWN + place("a"), day(1), f"{EX}a")
    hooks = [follow(terms=[EX + name]) for name in ("a", "a#this", "a#geo", "b")]
    push(archive, repo, KNOWN + place("a", lat=2), key=f"{EX}a")
    work(archive)

    assert [len(one.messages) for one in hooks] == [1, 1, 1, 0]
