"""Importing records that are each a file, or a line of NDJSON."""

import json
import random

import pytest

from app import times
from app.archive.read import history
from app.archive.reports import exports
from app.archive.repositories import repos
from app.archive.split import record_keys
from app.errors import BadDocument, NotFound
from tests.sources.gits import Project
from tests.support import EX, PREFIXES, canonical, day, read, trig

TEMPLATE = EX + "{stem}"
CONTEXT = {"@vocab": EX, "knows": {"@type": "@id"}}


def person(name, friend, age=1):
    """With a fragment, a nested node, a blank node and a stub of another record."""
    return f"""
        <{EX}{name}#this> :name "{name}" ; :age {age} ; :knows <{EX}{friend}#this> ;
            :home <{EX}{name}/home> ; :born [ :year 1900 ] .
        <{EX}{name}/home> :city "X" .
        <{EX}{friend}#this> :name "{friend}" ; :knows <{EX}{name}#this> .
    """


def folder_of(path, files):
    for name, text in files.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_text(PREFIXES + text)
    return path


def live_keys(archive, repo, time=times.END):
    with history.reading(archive, repo) as past:
        return [key.removeprefix(EX) for key in past.keys(time, limit=100)]


def is_file(archive, repo, name, text, time=times.END):
    stored = exports.description(archive, repo, EX + name, time)
    return canonical(stored) == canonical(b"\n".join(trig(text)))


@pytest.mark.parametrize(
    ("text", "path", "key"),
    [
        (f"<{EX}a#this> :at <{EX}a#geo> . <{EX}a#geo> :lat 1 .", "x.ttl", "a"),
        (':a :knows :b ; :age 1 . :b :name "B" .', "x.ttl", "a"),
        (":a :home <http://ex.test/a/home> . <http://ex.test/a/home> :p 1, 2, 3 .", None, "a"),
        (":a :knows :b . :b :knows :a .", "people/b.ttl.gz", "b"),
        (":a :knows :b . :b :knows :a .", "x.ttl", None),
        (":a :p 1 . :b :p 1 .", None, None),
        (":book :by :a . :a :p 1, 2, 3 .", "x.ttl", None),
        ("[] :p 1 .", "x.ttl", None),
    ],
)
def test_the_main_subject_is_found_or_refused(text, path, key):
    if key:
        assert record_keys.main_subject(trig(text), path) == EX + key
    else:
        with pytest.raises(BadDocument, match="--key-template" if path else "@id at the top"):
            record_keys.main_subject(trig(text), path)


def test_a_template_makes_an_iri_of_any_name():
    key = record_keys.from_template(EX + "{folder}/{stem}", "ré cords/a#1 %20.v2.ttl.gz")
    assert key == EX + "ré%20cords/a%231%20%20.v2"


def test_a_folder_is_one_release_whatever_its_files_are_called(everwas, archive, repo, tmp_path):
    names = ["1", "2", "1969-07-20", "2020-01-01"]
    files = {f"{name}.ttl": person(name, "1") for name in names[1:]} | {"1.ttl": person("1", "2")}
    everwas("import", repo, folder_of(tmp_path / "records", files), "--by", "file")

    assert live_keys(archive, repo) == sorted(names)
    assert all(is_file(archive, repo, name, files[f"{name}.ttl"]) for name in names)
    again = json.loads(everwas("import", repo, tmp_path / "records", "--json").stdout)
    assert [one["unchanged"] for one in again["releases"]] == [4]


def test_dated_folders_are_releases_unless_they_have_other_records(
    everwas, archive, repo, tmp_path
):
    files = {"2020-01-01/a.ttl": ":a :p 1 .", "2020-01-02/a.ttl": ":a :p 2 ."}
    everwas("import", repo, folder_of(tmp_path / "dumps", files), "--by", "file")
    assert is_file(archive, repo, "a", ":a :p 1 .", day(1))

    posts = {"2021/01/04/x.ttl": ":x :p 1 .", "2021/02/09/y.ttl": ":y :p 1 ."}
    refused = everwas("import", repo, folder_of(tmp_path / "posts", posts), status=1)
    assert "the second would delete the first" in refused.stderr


def test_the_first_imports_template_stays_and_is_the_base(everwas, archive, repo, tmp_path):
    folder = folder_of(tmp_path / "records", {"a.ttl": "<#this> :p 1 .", "b.ttl": "<#this> :p 2 ."})
    everwas("import", repo, folder, "--by", "file", "--key-template", TEMPLATE)
    everwas("import", repo, folder_of(folder, {"c.ttl": "<#this> :p 1 ."}))

    assert live_keys(archive, repo) == ["a", "b", "c"]
    assert is_file(archive, repo, "c", f"<{EX}c#this> :p 1 .")


def test_two_files_for_one_key_are_refused(everwas, archive, repo, tmp_path):
    folder = folder_of(tmp_path / "r", {"x/a.ttl": ":a :p 1 .", "y/a.ttl": ":a :p 2 ."})
    refused = everwas("import", repo, folder, "--by", "file", status=1).stderr

    assert f"x/a.ttl and y/a.ttl are both the record of {EX}a" in refused
    assert repos.by_id(archive.database, repo.id).by is None
    everwas("import", repo, folder, "--by", "file", "--key-template", EX + "{folder}/{stem}")
    assert live_keys(archive, repo) == ["x/a", "y/a"]


def test_a_template_needs_a_rule_that_uses_it(everwas, repo, tmp_path):
    folder = folder_of(tmp_path / "r", {"a.ttl": ":a :p 1 ."})
    assert (
        "only goes with"
        in everwas("import", repo, folder, "--key-template", TEMPLATE, status=1).stderr
    )


def test_each_line_of_ndjson_is_a_record_and_a_push_of_it_changes_nothing(api):
    def line(name, friend, **more):
        stub = {"@id": EX + friend, "name": friend, "knows": EX + name}
        node = {"@id": EX + name, "name": name, "knows": stub, "born": {"year": 1}, **more}
        return json.dumps({"@context": CONTEXT, **node})

    in_graph = {"@graph": [{"@id": EX + "c", "p": 1}]}
    for number, records in enumerate(
        [[line("a", "b"), line("b", "a")], [line("a", "b"), line("c", "a", **in_graph)]], 1
    ):
        answer = api.send(
            "PUT",
            "/dump",
            "\n".join(records),
            by="file",
            format="ndjson",
            datetime=f"2020-01-0{number}",
        )
        assert answer.json["resources"] == 2
        for record in records:
            key = json.loads(record)["@id"]
            assert canonical(api.get(key=key).data) == canonical(b"\n".join(read(record, "jsonld")))
            assert not api.put(
                record, "application/ld+json", key, datetime=f"2020-01-0{number}T12:00"
            ).json["changed"]

    unnamed = json.dumps({"@context": CONTEXT, "name": "nobody"})
    refused = api.send("PUT", "/dump", "\n".join([line("a", "b"), unnamed]), format="ndjson")
    assert refused.json["error"]["line"] == 2
    twice = api.send("PUT", "/dump", line("a", "b") + "\n" + line("a", "c"), format="ndjson")
    assert "line 1 of the document and line 2" in twice.json["error"]["message"]


@pytest.mark.slow
def test_git_follows_renames_and_skips_a_version_with_two_of_a_record(
    everwas, archive, repo, tmp_path
):
    project = Project(tmp_path / "git")
    project.commit({"x/a.ttl": "<#this> :p 1 .", "x/b.ttl": "<#this> :p 1 .", "README.md": b"Hi"})
    project.commit({"x/b.ttl": None, "x/c.ttl": "<#this> :p 1 ."})
    project.commit({"y/a.ttl": "<#this> :p 2 ."})
    project.commit({"x/a.ttl": None})

    done = everwas("import-git", repo, project, "--by", "file", "--key-template", TEMPLATE)

    assert "x/a.ttl and y/a.ttl are both the record" in done.stderr
    assert [live_keys(archive, repo, day(n)) for n in (1, 2)] == [["a", "b"], ["a", "c"]]
    assert is_file(archive, repo, "a", f"<{EX}a#this> :p 2 .")
    assert "0 new, 3 there already" in everwas("import-git", repo, project).stdout


@pytest.mark.slow
def test_git_imports_nothing_again_after_a_change_of_rule(everwas, archive, repo, tmp_path):
    project = Project(tmp_path / "git")
    project.commit({"a.ttl": person("a", "b")})
    everwas("import-git", repo, project)
    everwas("repo", "edit", repo, "--by", "file")

    assert "0 new, 1 there already" in everwas("import-git", repo, project).stdout


@pytest.mark.slow
def test_a_git_history_of_3000_records_imports_with_one_command(everwas, archive, repo, tmp_path):
    chance, project, names = (
        random.Random(1),
        Project(tmp_path / "git"),
        [f"p{n}" for n in range(3000)],
    )
    versions = [{name: person(name, f"p{(n + 7) % 3000}") for n, name in enumerate(names)}]
    project.commit({f"people/{name}.ttl": text for name, text in versions[0].items()})
    for age in range(2, 6):
        changes = {
            name: person(name, "p1" if name != "p1" else "p2", age)
            for name in chance.sample(names, 100)
        }
        changes |= dict.fromkeys(chance.sample(sorted(versions[-1].keys() - changes.keys()), 10))
        project.commit({f"people/{name}.ttl": text for name, text in changes.items()})
        versions.append({name: text for name, text in (versions[-1] | changes).items() if text})

    everwas("import-git", repo, project, "--by", "file")

    for number, files in enumerate(versions, 1):
        with history.reading(archive, repo) as past:
            stored = dict(past.descriptions(day(number)))
        assert stored.keys() == {EX + name for name in files}
        for name, text in files.items():
            assert canonical(stored[EX + name]) == canonical(b"\n".join(trig(text)))
    with pytest.raises(NotFound):
        exports.description(archive, repo, EX + "p1/home", times.END)


def test_a_timegate_finds_a_key_that_a_template_has_partly_escaped(api):
    api.push(":a :p 1 .", key=record_keys.from_template(TEMPLATE, "café bar.ttl"))
    assert api.get(f"/timegate/{EX}caf%C3%A9%20bar").status_code == 302


def test_a_dry_run_names_what_differs_and_can_fail_for_it(everwas, api, repo, tmp_path):
    folder = folder_of(tmp_path / "r", {f"{name}.ttl": f":{name} :p 1 ." for name in "abc"})
    everwas("import", repo, folder, "--by", "file")
    everwas("import", repo, folder, "--dry-run", "--exit-code")
    api.push(":a :p 2 .", key=EX + "a")
    api.push(":d :p 2 .", key=EX + "d")

    found = everwas("import", repo, folder, "--dry-run", "--exit-code", "--json", status=1)
    examples = json.loads(found.stdout)["releases"][0]["examples"]
    assert examples == {"changed": [EX + "a"], "deleted": [EX + "d"]}
    assert f"Would be deleted: {EX}d" in everwas("import", repo, folder, "--dry-run").stderr


@pytest.mark.parametrize("by", ["document", "file"])
def test_lines_of_one_document_do_not_replace_each_other(by, everwas, archive, repo, tmp_path):
    everwas("repo", "edit", repo, "--by", by)
    nodes = [json.dumps({"@id": f"{EX}v#{name}", EX + "p": 1}) for name in "AB"]
    (file := tmp_path / "v.ndjsonld").write_text("\n".join(nodes))

    assert f"both the record of {EX}v" in everwas("push", repo, "--files", file, status=1).stderr
    assert live_keys(archive, repo) == []


def test_a_guessed_key_that_replaces_another_record_gets_a_warning(everwas, api, repo, tmp_path):
    api.push(':b :name "B" ; :age 1 ; :p 1 .', key=EX + "b")
    folder = folder_of(tmp_path / "r", {"x.ttl": ':a :name "A" . :b :name "B" ; :knows :a .'})

    assert f"taken for the record of {EX}b" in everwas("push", repo, "--files", folder).stderr


def test_commits_from_before_a_late_rule_reach_the_present(everwas, archive, repo, tmp_path):
    project = Project(tmp_path / "git")
    project.commit({f"{name}.ttl": f"<{EX}{name}#this> :p 1 ." for name in "abc"})
    everwas("import-git", repo, project, "--path", ".")
    project.commit({"b.ttl": None})
    everwas("repo", "edit", repo, "--by", "document")

    everwas("import-git", repo, project)

    assert live_keys(archive, repo) == ["a", "c"]
