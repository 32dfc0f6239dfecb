import json
import os
import random
import shutil
from contextlib import suppress
from datetime import timedelta
from hashlib import sha256
from itertools import count, pairwise

import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from app.archive.dumps.imports import Options
from app.archive.repositories import repos
from app.errors import Invalid
from app.sources.git import objects, versions
from app.sources.git.import_history import Selection, import_git
from app.sources.git.paths import Glob
from tests.sources.gits import Project
from tests.support import PREFIXES, day, document, export, lines, sqlite_only, trig


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path / "project")


@pytest.fixture
def run(everwas, repo, project):
    def run(*options, status=0):
        result = everwas("import-git", repo, project, "--json", *options, status=status)
        return result.stderr if status else json.loads(result.stdout)

    return run


@pytest.fixture
def listed(api):
    return lambda field="name": [one[field] for one in api.get("/releases").json["releases"][::-1]]


@pytest.fixture
def states(api, listed):
    def exact(time):
        return time if "." in time else time.replace("Z", ".0Z")

    return lambda: [lines(api.get("/dump", datetime=exact(t)).data) for t in listed("datetime")]


def of(*texts):
    return [set(trig(text)) for text in texts]


def test_each_commit_that_changes_the_only_rdf_file_is_a_release(project, run, listed, states):
    project.commit({"README.md": b"Hello", "pom.xml": b"<project/>"})
    first = project.commit({"o.ttl": ":a :p 1 ."}, "Begin\n\nWith one\nterm.")
    project.commit({"README.md": b"More"})
    project.commit({"o.ttl": ":a :p 2 ."}, "Second")
    project.commit({"README.md": b"Released"}, tag="v1")
    run()

    assert listed() == [first[:10], "v1"]
    assert listed("datetime") == ["2020-01-02T00:00:00Z", "2020-01-04T00:00:00Z"]
    assert listed("message") == ["Begin. With one term.", "Second"]
    assert (listed("author")[0], listed("imported_by")[0]) == ("Éditeur", "the operator")
    assert states() == of(":a :p 1 .", ":a :p 2 .")


def test_running_it_again_reads_and_adds_only_what_is_new(
    project, run, listed, states, monkeypatch
):
    project.commit({"a.ttl": ":a :p 1 .", "b.ttl": ":b :p 1 ."})
    project.commit({"a.ttl": ":a :p 2 ."})
    read, content = [], objects.Git.content
    monkeypatch.setattr(objects.Git, "content", lambda *given: read.append(1) or content(*given))

    assert (len(run("--path", "*.ttl")["releases"]), len(read)) == (2, 3)
    project.git("tag", "v1")
    assert (run("--path", "*.ttl")["known"], len(read), listed()[1]) == (2, 3, "v1")
    project.commit({"b.ttl": None})
    assert (len(run("--path", "*.ttl")["releases"]), len(read)) == (1, 4)
    assert states() == of(":a :p 1 . :b :p 1 .", ":a :p 2 . :b :p 1 .", ":a :p 2 .")


@sqlite_only
def test_only_first_parents_count(project, run, states):
    project.commit({"o.ttl": ":a :p 1 ."})
    project.git("switch", "-c", "draft")
    project.commit({"o.ttl": ":a :p 'draft' ."})
    project.commit({"o.ttl": ":a :p 2 ."})
    project.git("switch", "main")
    project.git("merge", "--no-ff", "draft", "-m", "Merge", time="2020-02-01T00:00:00Z")

    assert len(run("--branch", "draft", "--dry-run")["releases"]) == 3
    assert "Choose one of: draft, main" in run("--branch", "master", status=1)
    run()
    assert states() == of(":a :p 1 .", ":a :p 2 .")


@pytest.mark.parametrize("options", [[], ["--tags", "*"]])
def test_versions_keep_their_order_whatever_their_clocks_say(project, run, states, listed, options):
    clocks = ["2020-01-05", "2020-01-05", "2020-01-01", "2099-01-01", "2020-01-06"]
    for number, date in enumerate(clocks):
        project.commit(
            {"o.ttl": f":a :p {number} ."}, time=f"{date}T00:00:00Z", tag=f"t{9 - number}"
        )
    warnings = [one["warnings"] for one in run(*options)["releases"]]

    assert states() == of(*(f":a :p {number} ." for number in range(5)))
    assert [bool(one) for one in warnings] == [False, False, True, True, False]
    assert listed("datetime")[-1] == "2020-01-06T00:00:00Z"


@given(st.lists(st.tuples(st.integers(0, 3), st.booleans()), max_size=12))
def test_versions_that_are_added_later_fit_in_between(versions_given):
    own = [day(1) + timedelta(seconds=second) for second, _ in versions_given]
    first = [time for time, (_, is_early) in zip(own, versions_given, strict=True) if is_early]
    early = iter(versions.dated(first, [None] * len(first), day(9)))
    stored = [next(early) if is_early else None for _, is_early in versions_given]
    found = versions.dated(own, stored, day(9))

    assert all(a < b for a, b in pairwise(found))
    assert all(was in (None, time) for was, time in zip(stored, found, strict=True))


@sqlite_only
def test_each_tag_is_a_release_even_where_two_share_a_commit(project, run, listed, states):
    project.commit({"README.md": b"No data yet"}, tag="v0")
    project.commit({"o.ttl": ":a :p 1 ."}, tag="v1.10")
    project.git("tag", "-a", "v1.9", "-m", "Annotated", time="2021-01-01T00:00:00Z")
    project.commit({"o.ttl": ":a :p 2 ."}, tag="nightly")
    project.commit({"o.ttl": ":a :p 3 ."}, tag="v2")
    run("--tags", "v*")

    assert listed() == ["v1.9", "v1.10", "v2"]
    assert states() == of(":a :p 1 .", ":a :p 1 .", ":a :p 3 .")
    assert "nightly, v0, v1.9, v1.10, v2" in run("--tags", "release-*", status=1)


@sqlite_only
@pytest.mark.parametrize("options", [[], ["--path", "src/new.ttl"], ["--path", "**/*.ttl"]])
def test_renames_do_not_matter(project, run, states, options):
    many = "".join(f":r{n} :p {n} .\n" for n in range(9))
    project.commit({"old.ttl": many})
    project.commit({"old.ttl": None, "src/old.ttl": many})
    project.commit({"src/old.ttl": None, "src/new.ttl": many + ":a :p 1 ."})
    run(*options)

    assert states() == of(many, many + ":a :p 1 .")


@sqlite_only
def test_with_several_rdf_files_it_lists_them(project, run, states):
    project.commit(
        {"o.ttl": ":a :p 1 .", "src/m.owl": b"", "src/README": b"", ".ci/x.ttl": b"junk"}
    )

    assert run(status=1).split()[-2:] == ["o.ttl", "src/m.owl"]
    assert "src/m.owl" in run("--path", "o.owl", status=1)
    run("--path", ".")
    assert states() == of(":a :p 1 .")


@pytest.mark.parametrize(
    ("glob", "matching", "others"),
    [
        ("*.ttl", "a.ttl", "d/a.ttl .a.ttl a.ttl.bak"),
        ("**/*.ttl", "a.ttl d/e/a.ttl", ".git/a.ttl a.nt"),
        ("**.ttl", "a.ttl d/a.ttl", "a.nt"),
        ("d/*", "d/a.ttl d/a.nt.gz", "d/README.md d/e/a.ttl d/a.json"),
        ("d/**/v?.json", "d/v1.json d/e/f/v2.json", "v1.json d/v10.json"),
        (".well-known/*", ".well-known/void.ttl", "void.ttl"),
    ],
)
def test_globs(glob, matching, others):
    assert all(map(Glob(glob).matches, matching.split()))
    assert not any(map(Glob(glob).matches, others.split()))


def test_a_commit_that_does_not_parse_is_skipped_and_listed(project, run, states):
    project.commit({"a.ttl": ":a :p 1 .", "b.ttl": ":b :p 1 ."})
    broken = project.commit({"a.ttl": ":a :p <a:100%> ."})
    project.commit({"b.ttl": ":b :p 2 ."})
    project.commit({"a.ttl": None, "b.ttl": None})
    project.commit({"a.ttl": ":a :p 3 .", "b.ttl": ":b :p 2 ."})

    assert "a.ttl: Line 2" in run("--path", "*", "--strict", status=1)
    assert states() == []
    skipped = run("--path", "*")["skipped"]
    assert (len(skipped), skipped[0]["commit"]) == (3, broken)
    assert "none of the files" in skipped[2]["reason"]
    assert states() == of(":a :p 1 . :b :p 1 .", ":a :p 3 . :b :p 2 .")
    assert len(run("--path", "*", "--lenient")["releases"]) == 2
    assert [len(state) for state in states()] == [2, 2, 2, 2]


@sqlite_only
def test_rewritten_history_is_told_of(project, everwas, repo):
    project.commit({"o.ttl": ":a :p 1 ."})
    everwas("import-git", repo, project)
    project.git("commit", "--amend", "-m", "Reworded", time="2020-01-02T00:00:00Z")

    assert "was rewritten" in everwas("import-git", repo, project).stderr


@sqlite_only
def test_a_large_file_is_read_if_the_clone_has_it(project, run, states):
    text = (PREFIXES + ":a :p 1 .").encode()
    name = sha256(text).hexdigest()
    pointer = f"version https://git-lfs.github.com/spec/v1\noid sha256:{name}\nsize {len(text)}\n"
    project.commit({"o.ttl": pointer.encode()})

    assert "git lfs fetch --all" in run(status=1)
    (path := project.folder / f".git/lfs/objects/{name[:2]}/{name[2:4]}/{name}").parent.mkdir(
        parents=True
    )
    path.write_bytes(text)
    run()
    assert states() == of(":a :p 1 .")


@sqlite_only
def test_clones_of_other_kinds(project, everwas, repo, tmp_path, states):
    assert "no commits" in everwas("import-git", repo, project, status=1).stderr
    for number in (1, 2):
        project.commit({"src/o.ttl": f":a :p {number} ."})
    project.git("config", "uploadpack.allowFilter", "true")
    kinds = {"bare": "--bare", "shallow": "--depth=1", "partial": "--filter=blob:none"}
    for name, option in kinds.items():
        project.git("clone", option, f"file://{project}", tmp_path / name)

    for name, cause in {
        "shallow": "git fetch --unshallow",
        "partial": "partial clone",
        "project/src": "with --path src",
        "missing": "not a git repository",
    }.items():
        assert cause in everwas("import-git", repo, tmp_path / name, status=1).stderr
    everwas("import-git", repo, tmp_path / "bare")
    assert states() == of(":a :p 1 .", ":a :p 2 .")


@sqlite_only
def test_a_repository_with_sha256_ids(tmp_path, everwas, repo, states):
    (project := Project(tmp_path / "new", "--object-format=sha256")).commit({"o.ttl": ":a :p 1 ."})
    everwas("import-git", repo, project)

    assert states() == of(":a :p 1 .")


@pytest.mark.slow
@sqlite_only
def test_any_history_of_files_comes_back_whenever_it_is_imported(archive, owner, tmp_path):
    serial = count()
    texts = st.sampled_from([None, ":a :p 1 .", ":a :p 2 .", ":b :p 1 . :a :q 1 .", ":c :p", ""])
    edits = st.dictionaries(st.sampled_from(["a.ttl", "b.ttl", "d/c.ttl"]), texts, min_size=1)

    @hypothesis_settings(max_examples=15)
    @given(st.lists(st.tuples(edits, st.booleans()), min_size=4, max_size=10))
    def check(history):
        number, files, expected, last = next(serial), {}, [], set()
        project, repo = (
            Project(tmp_path / str(number)),
            repos.add(archive.database, owner, f"r{number}"),
        )

        def store():
            with suppress(Invalid), objects.opened(project.folder) as git:  # nothing to read yet
                import_git(archive, repo, git, Selection(["**"]), Options(), document(""))

        for edit, is_imported in history:
            edit = {name: text for name, text in edit.items() if text is not None or name in files}
            project.commit(edit)
            files = {name: text for name, text in (files | edit).items() if text is not None}
            if ":c :p" not in files.values() and any(files.values()):
                last = set(trig(" ".join(files.values())))
            expected.append(last)
            if is_imported:
                store()
        store()
        assert [lines(export(archive, repo, day(n + 1))) for n in range(len(history))] == expected

    check()


@pytest.mark.slow
@sqlite_only
@pytest.mark.parametrize("packed", [False, True])
def test_a_damaged_repository_gives_an_error_or_the_right_history(
    project, archive, repo, tmp_path, packed
):
    for number in range(4):
        project.commit({"d/o.ttl": f":a :p {'9' * 99}, {number} ."}, tag=f"v{number}")
    if packed:
        project.git("gc")
    chance, outcomes = random.Random(packed), set()
    for _ in range(120 * int(os.environ.get("EVERWAS_TEST_FUZZ", 1))):
        shutil.rmtree(copy := tmp_path / "copy", ignore_errors=True)
        shutil.copytree(
            project.folder / ".git", copy, ignore=shutil.ignore_patterns("hooks", "logs")
        )
        victim = chance.choice(sorted(path for path in copy.rglob("*") if path.is_file()))
        data = bytearray(victim.read_bytes())
        at = chance.randrange(len(data) + 1)
        data[at : at + chance.choice([0, 1, 1, 999])] = chance.randbytes(chance.randrange(3))
        victim.chmod(0o600)
        victim.write_bytes(data)
        try:
            with objects.opened(copy) as git:
                done = import_git(
                    archive, repo, git, Selection(), Options(dry_run=True), document("")
                )
        except Invalid:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            assert [report.counts.added for report in done.reports] == [2, 1, 1, 1]
    assert outcomes == {"refused", "read"}
