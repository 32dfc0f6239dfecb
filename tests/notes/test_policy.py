"""A policy, in a file or stored with a repository, and version numbers."""

# ruff: noqa: E501, F811

import json

import feedparser
import pytest

from app.errors import Invalid
from app.notes.policies import versions
from app.notes.policies.policy import Policy
from tests.notes.conftest import KNOWN
from tests.support import EX, PREFIXES, day, load, sqlite_only
from tests.web.pages.conftest import me, visit_as  # noqa: F401

OLD = f"""{PREFIXES}{KNOWN} <{EX}> a owl:Ontology ; owl:versionInfo '1.4.2' .
    :Boat a owl:Class ; rdfs:label 'boat' ; dct:creator 'A' . :Raft a owl:Class ; rdfs:label 'raft' .
    :moors rdfs:domain :Boat ; a owl:ObjectProperty ."""
NEW = OLD.replace(":Raft a owl:Class ; rdfs:label 'raft' .", "").replace("'A'", "'B'")
ACCEPTING = f'[[accepted]]\nterm = "{EX}Raft"\neffect = "removed"\nreason = "Nobody *used* it."\n'


@pytest.fixture
def files(tmp_path, everwas):
    def run(*options, policy=None, new=NEW, status=0):
        for name, text in (("old.ttl", OLD), ("new.ttl", new), ("policy.toml", policy or "")):
            (tmp_path / name).write_text(text)
        given = ("--policy", tmp_path / "policy.toml") * bool(policy)
        both = tmp_path / "old.ttl", tmp_path / "new.ttl"
        return everwas("notes", "--files", *both, *given, *options, status=status)

    return run


@pytest.fixture
def released(archive, repo):
    load(archive, repo, OLD, day(1), name="v1.4.2")
    load(archive, repo, NEW, day(2), name="v1.5.0")


@sqlite_only
def test_an_accepted_finding_passes_the_gate_and_stays_visible(files):
    files("--fail-on", "breaking", status=1)
    text = files("--fail-on", "notable", policy=ACCEPTING).stdout
    found = json.loads(files("--json", policy=ACCEPTING).stdout)

    assert "## Accepted by the policy (1)" in text and r"Accepted: Nobody \*used\* it." in text
    assert (found["severity"], found["accepted"], found["bump"]) == ("editorial", 1, "patch")
    assert [one.get("accepted") for one in found["changes"]] == ["Nobody *used* it.", None]
    files("--fail-on", "breaking", policy=ACCEPTING.replace("removed", "narrowed"), status=1)


@sqlite_only
def test_severities_namespaces_and_ignored_properties(files):
    def told(policy, new=NEW):
        found = json.loads(files("--json", policy=policy, new=new).stdout)["changes"]
        return [(one["kind"], one["severity"]) for one in found]

    looser = OLD.replace("rdfs:domain :Boat ;", "")
    assert told('[severities]\nloosened = "breaking"', looser) == [("constrained", "breaking")]
    assert told('ignore = ["dct:creator"]') == [("deleted", "breaking")]
    assert "1 change that the policy ignores" in files(policy='ignore = ["dct:creator"]').stdout
    assert told(f'namespaces = ["{EX}B"]')[0] == ("deleted", "editorial")
    assert told(typo := 'namespaces = ["https://ex.test/"]')[0] == ("deleted", "breaking")
    assert "No term is in the policy's namespace" in files(policy=typo).stdout


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("ignore = [", "not valid TOML"),
        ("namespace = []", "Did you mean namespaces"),
        ('namespaces = "http://ex.test/"', "is a list"),
        ('ignore = ["ex:note"]', "Write it in full"),
        ('[severities]\nloosend = "notable"', "Did you mean loosened"),
        ('[severities]\nloosened = ["high"]', "no severity"),
        ('[severities]\nignore = ["dct:creator"]', "above .severities"),
        ('[[accepted]]\nterm = "http://ex.test/a"', "must give a `reason`"),
        ('[[accepted]]\nreason = "r"', "needs a `term`"),
        ('accepted = ["http://ex.test/a"]', "each finding is a table"),
    ],
)
def test_a_mistake_in_a_policy_is_named(text, problem):
    with pytest.raises(Invalid, match=problem):
        Policy.parse(text)


def test_a_stored_policy_holds_for_the_api_the_feed_the_pages_and_against(
    released, api, me, everwas, repo, tmp_path
):
    def verdicts():
        (tmp_path / "new.ttl").write_text(NEW)
        against = "--from", "@v1.4.2", "--against", tmp_path / "new.ttl", "--json"
        return (
            api.get("/notes").json["severity"],
            feedparser.parse(api.get("/releases", format="atom").data).entries[0].title.split()[1],
            "breaking" in me.text("/owner/data/releases").lower(),
            json.loads(everwas("notes", repo, *against).stdout)["severity"],
        )

    tags = [api.get(path).headers["ETag"] for path in ("/notes", "/releases?format=atom")]
    assert verdicts() == ("breaking", "(breaking:", True, "breaking")
    (tmp_path / "policy.toml").write_bytes(ACCEPTING.encode("utf-16"))
    everwas("repo", "edit", repo, "--policy", tmp_path / "policy.toml")

    assert verdicts() == ("editorial", "(editorial:", False, "editorial")
    assert not {api.get(path).headers["ETag"] for path in ("/notes", "/releases?format=atom")} & {
        *tags
    }
    assert "Accepted: Nobody *used* it." in me.text("/owner/data/releases/notes?datetime=@v1.5.0")
    assert api.get("/policy").text == ACCEPTING
    everwas("repo", "edit", repo, "--no-policy")
    assert verdicts()[0] == "breaking"


@sqlite_only
def test_only_the_owner_sets_it_and_a_bad_one_changes_nothing(released, api, client, me):
    assert client.put(f"{api.base}/policy", data=ACCEPTING).status_code == 401
    assert api.send("PUT", "/policy", ACCEPTING).status_code == 204
    assert api.send("PUT", "/policy", "ignore = 1").status_code == 400
    assert me.post("/owner/data/settings", action="policy", policy="x").status_code == 400
    assert api.get("/policy").text == ACCEPTING
    assert me.post("/owner/data/settings", action="policy", policy="").status_code == 303
    assert api.get("/policy").text == ""


@sqlite_only
def test_what_a_maintainer_accepts_still_breaks_someone_who_uses_it(released, api):
    api.send("PUT", "/policy", ACCEPTING)
    asked = {"used": [EX + "Raft"]}

    assert api.send("POST", "/notes", json.dumps(asked)).json["severity"] == "breaking"
    own = json.dumps(asked | {"policy": ACCEPTING})
    assert api.send("POST", "/notes", own).json["severity"] == "editorial"


@pytest.mark.parametrize(
    ("old", "bump", "least", "too_small"),
    [
        ("v1.4.2", "major", "2.0", "1.5.0"),
        ("2025-03-24_29.0.nt", "minor", "29.1", "29.0.1"),
        ("boats-1.9.ttl", "minor", "1.10", "1.9"),
        ("1.4", "patch", "v1.4.1", "1.3.9"),
        ("0.4.2", "major", "0.5.0-rc1", "0.4.3"),
        ("2.0.0-rc1", "major", "2.0.0", "1.9"),
        ("7", "major", "8", "7.1"),
    ],
)
def test_the_step_that_a_change_calls_for(old, bump, least, too_small):
    versions.check(versions.parse(least), [old], bump)
    with pytest.raises(Invalid, match=f"call for a {bump} version"):
        versions.check(versions.parse(too_small), [old], bump)


@sqlite_only
def test_a_tag_that_says_less_fails(released, files, everwas, repo, tmp_path):
    assert "at least 2.0.0, and not 1.5.0" in files("--version", "1.5.0", status=1).stderr
    files("--version", "v2.0.0")
    files("--version", "1.4.3", policy=ACCEPTING)
    everwas("notes", repo, "--version", "1.5.0", status=1)
    everwas("notes", repo, "--to", "@v1.4.2", "--version", "1.4.2")
    everwas("notes", repo, "--against", tmp_path / "old.ttl", "--version", "1.6")
    everwas("notes", repo, "--against", tmp_path / "old.ttl", "--version", "1.5.1", status=1)
    assert "has no version number" in files("--version", "2025-01-01", status=1).stderr
