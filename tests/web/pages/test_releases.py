import io
import re

from tests.support import KEY, PREFIXES, lines, trig
from tests.web.pages.conftest import link, visible


def test_uploading_renaming_and_undoing_a_release(me, stranger, api):
    api.dump(":s :p 1 .", "2020-01-01", name="<b>v1")
    file = (io.BytesIO((PREFIXES + ":s :p 2 . :t :p 1 .").encode()), "2025-01-01.ttl")
    undo = link(me.post("/owner/data/upload", files=[file], release="v2"), "Undo…")

    listing = me.get("/owner/data/releases")
    assert re.search("v2 1 Jan 2025 by owner.* <b>v1", visible(listing))
    assert link(stranger.get("/owner/data/releases"), "Remove…") is None
    assert stranger.post(undo).location.startswith("/-/sign-in")
    assert "already named" in visible(me.post(link(listing, "Rename"), name="<b>v1"))
    me.post(link(listing, "Rename"), name="typo", message="Too late")

    preview = me.get(undo)
    assert "2 revisions will be erased" in visible(preview)
    assert "The present will change for 2 resources" in visible(preview)
    assert me.post(undo, seen=seen(preview)).status_code == 303
    assert lines(api.get("/dump").data) == set(trig(":s :p 1 ."))
    assert re.search(
        "removed The release typo .* by owner", stranger.text("/owner/data/amendments")
    )
    assert "2025 was removed" in stranger.text(f"/owner/data?key={KEY}")


def test_the_button_removes_only_what_was_shown(me, api):
    api.dump(":s :p 1 .", "2020-01-01", name="v1")
    preview = me.get(url := "/owner/data/releases/remove?datetime=@v1")
    api.dump(":t :p 1 .", "2020-01-01", partial="true", update="true")

    again = me.post(url, seen=seen(preview))
    assert (again.status_code, "2 revisions will be erased" in visible(again)) == (409, True)
    assert len(api.get("/releases").json["releases"]) == 1


def test_the_history_names_authors_and_amendments(stranger, api):
    api.push(":s :p 1 .", "2020-01-01")
    api.push(":s :p 2 .", "2020-01-01", update="true")
    api.push(":s :p 2 .", "2020-01-02", m="Checked again")
    history = stranger.get("/owner/data/history")

    assert re.search("by owner amended .* by owner", visible(history))
    assert "Checked again" not in history.text
    assert "Checked again" in stranger.text(link(history, "Show writes that changed nothing"))


def seen(preview):
    return re.search('name="seen" value="(.*?)"', preview.text)[1]


def test_a_larger_wrong_file_needs_the_tick_too(me, api):
    api.dump(":s :p 1 .", "2020-01-01")
    file = (io.BytesIO((PREFIXES + ":a :p 1 . :b :p 1 .").encode()), "2025-01-01.ttl")

    assert "would mark 1 resources as deleted, out of 1" in visible(
        me.post("/owner/data/upload", files=[file])
    )
