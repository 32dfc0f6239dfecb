"""Histories and options that would give a false past without a word."""

import pytest

from tests.sources.gits import Project
from tests.support import sqlite_only

pytestmark = sqlite_only


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path / "project")


@pytest.fixture
def run(everwas, repo, project):
    return lambda *options, status=0: (
        everwas("import-git", repo, project, *options, status=status).stderr
    )


@pytest.fixture
def names(api):
    return lambda: [one["name"] for one in api.get("/releases").json["releases"][::-1]]


@pytest.mark.parametrize("typo", ["bb.ttl", "bb/*.ttl", "docs"])
def test_each_path_must_match(project, run, names, typo):
    project.commit({"a.ttl": ":a :p 1 .", "b.ttl": ":b :p 1 .", "docs/README": b"Hello"})

    assert f"matches '{typo}' in any" in run("--path", "a.ttl", "--path", typo, status=1)
    assert names() == []


@pytest.mark.parametrize("bad", [b"junk\n", b"junk\nmore junk\n"])
def test_no_option_is_advised_that_the_command_lacks(project, run, bad):
    project.commit({"o.nt": b"<a:a> <a:p> <a:o> .\n"})
    project.commit({"o.nt": b"<a:a> <a:p> <a:o> .\n" + bad})

    assert "Line 2" in (said := run())
    assert "--skip-bad" not in said


def test_a_maintenance_tag_is_told_of(project, run, names):
    project.commit({"o.ttl": ":a :p 1 ."}, tag="v1.0")
    project.commit({"o.ttl": ":a :p 2 ."}, tag="v2.0")
    project.git("switch", "-c", "old", "v1.0")
    project.commit({"o.ttl": ":a :p 1.1 ."}, tag="v1.1")

    assert "v1.1 does not descend from v2.0" in (said := run("--tags", "v*", "--dry-run"))
    assert "--branch" in said
    assert "Warning" not in run("--tags", "v*", "--branch", "main")
    assert names() == ["v1.0", "v2.0"]


@pytest.mark.parametrize(
    ("first", "second", "warns"),
    [
        ("r/2.0/o.ttl", "r/3.0/o.ttl", True),
        ("o-2020-01-01.ttl", "o-2021-06-01.ttl", True),
        ("o_v1.ttl", "o_v2.ttl", True),
        ("part1.ttl", "part2.ttl", False),
    ],
)
def test_versions_side_by_side_are_told_of(project, run, first, second, warns):
    project.commit({first: ":a :p 1 ."})
    project.commit({second: ":a :p 2 ."})

    assert ("`everwas import`" in run("--path", ".")) == warns


def test_a_version_in_a_name_that_changes_is_not_side_by_side(project, run):
    project.commit({"o-1.0.ttl": ":a :p 1 ."})
    project.commit({"o-1.0.ttl": None, "o-1.1.ttl": ":a :p 1 ."})
    project.commit({"o-1.1.ttl": None, "o-2.0.ttl": ":a :p 2 ."})

    assert "Warning" not in run("--path", ".")


def test_a_moved_folder_names_the_path_to_add(project, run, names):
    project.commit({"onto/a.ttl": ":a :p 1 .", "onto/b.ttl": ":b :p 1 ."}, tag="v1")
    project.commit({"onto/a.ttl": ":a :p 2 ."}, tag="v2")
    project.git("mv", "onto", "src")
    project.commit({})
    project.commit({"src/a.ttl": ":a :p 3 ."}, tag="v3")

    assert "add --path onto." in run("--path", "src", "--dry-run")
    assert "Warning" not in run("--path", "src/a.ttl", "--dry-run")
    assert "Warning" not in run("--path", "src", "--path", "onto")
    assert names() == ["v1", "v2", "v3"]


def test_a_file_that_is_emptied_is_told_of(project, run):
    project.commit({"a.ttl": ":a :p 1 . :c :p 1 .", "b.ttl": ":b :p 1 .", "blank.ttl": b""})
    commit = project.commit({"b.ttl": b""})
    project.commit({"a.ttl": ":a :p 2 . :c :p 1 ."})

    assert f"{commit[:10]} empties b.ttl," in (said := run("--path", "."))
    assert said.count("empties") == 1
    assert "Warning" not in run("--path", ".")


def test_the_commit_whose_clock_is_ahead_is_named(project, run):
    commits = [
        project.commit({"o.ttl": f":a :p '{month}' ."}, time=f"{month}-01T00:00:00Z")
        for month in ("2020-01", "2025-01", "2020-03", "2020-04")
    ]
    said = run()

    for month in ("2020-03", "2020-04"):
        ahead = f"the earlier commit {commits[1][:10]} is dated 2025-01-01T00:00:00Z"
        assert f"{month}-01T00:00:00Z, but {ahead}" in said
    assert "stored at 2025-01-01T00:00:00.001" in said


def test_releases_that_a_fast_forward_leaves_aside_are_named(project, run, everwas, repo):
    project.commit({"a.ttl": ":a :p 1 .", "b.ttl": ":b :p 1 ."})
    project.git("branch", "draft")
    aside = project.commit({"a.ttl": ":a :p 2 ."})
    run("--path", ".")
    project.git("switch", "draft")
    project.commit({"b.ttl": ":b :p 2 ."})
    project.git("merge", "main", "-m", "Merge", time="2020-02-01T00:00:00Z")
    project.git("switch", "main")
    project.git("merge", "--ff-only", "draft")
    said = run("--path", ".")

    assert aside[:10] in said and "fast-forward" in said
    assert f"everwas release remove {repo} 2020-01-02T00:00:00Z" in said
    everwas("release", "remove", repo, "2020-01-02T00:00:00Z", "--yes")
    assert "Warning" not in run("--path", ".")


@pytest.mark.parametrize("options", [[], ["--tags", "v*"]])
def test_a_moved_tag_is_told_of(project, run, options):
    project.commit({"o.ttl": ":a :p 1 ."}, tag="v1")
    run(*options)
    project.commit({"o.ttl": ":a :p 2 ."})
    project.git("tag", "-f", "v1")

    assert "2020-01-01T00:00:00Z is named v1 too" in (said := run(*options))
    assert "@v1 is an error" in said
