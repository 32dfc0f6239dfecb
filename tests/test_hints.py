"""Each interface puts a hint in its own words, also after it was wrapped, sent or stored."""

# ruff: noqa: F811

import io
import json
import pickle
import re

import pytest
import sqlalchemy as sa

import everwas as python_client
from app import hints
from app.archive.repositories import repos
from app.cli import main
from app.errors import BadDocument
from app.hints import hint
from app.notify import alerts
from app.uploads import cleanup
from app.uploads.tables import upload
from app.watch.tables import watch as watch_table
from everwas import Invalid as Refused
from everwas import Repository
from tests import services
from tests.cli.backends.conftest import site  # noqa: F401
from tests.sources.gits import Project, serve
from tests.support import KEY, PREFIXES, read, run_due_jobs
from tests.uploads.conftest import hand_over, idle_worker  # noqa: F401
from tests.web.pages.conftest import me, visible, visit_as  # noqa: F401

FLAG, PARAMETER = re.compile(r"(?<![\w-])--[a-z]"), re.compile(r"\w=(true|`)")
METHOD = re.compile(r"\b(GET|PUT|POST|PATCH|DELETE)\b")
VALUES = {"user": "a", "repo": "a/b", "time": "T", "command": "verify", "by": "file", "key": "KEY"}
ALLOW = "tick “Allow it to delete most resources”"
ASK = "ask the operator to run `everwas verify`"

# What the command, the API and a page say. None is for nothing.
SAID = {
    "allow_empty": ("use --allow-empty", "use `allow_empty=true`", ALLOW),
    "force": ("use --force", "use `force=true`", ALLOW),
    "lenient": ("use --lenient", "use `lenient=true`", "tick “Lenient”"),
    "partial": ("use --partial", "use `partial=true`", "tick “This is only part of the data”"),
    "skip_bad": ("use --skip-bad", "use `skip_bad=true`", "tick “Skip what is bad”"),
    "update": ("use --update", "use `update=true`", "tick “Update”"),
    "see_usage": (
        "run `everwas user usage a` on the archive's machine",
        "they can GET /api/-/usage",
        "they can open “Account”",
    ),
    "base": ("with --base", "with `base=`", "in “Base IRI”"),
    "datetime": ("with --datetime", "with `datetime=`", "in “Date of the release”"),
    "encoding": ("with --encoding", "with `charset=` in Content-Type", "in “Encoding”"),
    "path": ("with --path", "in the watch's `paths`", "in “Files in git”"),
    "tags": ("with --tags", "in the watch's `tags`", "in “Tags in git”"),
    "branch": ("with --branch", "in the watch's `branch`", "in “Branch in git”"),
    "add_paths": (
        "--path a --path 'b*'",
        "a, b* to the watch's `paths`",
        "‘a b*’ to “Files in git”",
    ),
    "imports": ("use --imports", "set the watch's `imports`", "tick “Follow imports in git”"),
    "watch_instead": (
        "watch edit a/b --url U --path a --tags '*'",
        'PATCH the watch with {"url": "U", "paths": ["a"], "tags": "*"}',
        "put U in “URL”, ‘a’ in “Files in git”, ‘*’ in “Tags in git”",
    ),
    "import_folder": ("to `everwas import`", "to /dump", "under “Upload”"),
    "remove_release": (
        "run `everwas release remove a/b T`",
        "send DELETE /api/a/b/dump?datetime=T",
        "choose “Remove…” beside that release under “Releases”",
    ),
    "run_on_server": ("run `everwas verify`", ASK, ASK),
    "state_rule": (
        "repo edit a/b --by file",
        '/api/a/b/settings with {"by": "file"}',
        "rule “file”",
    ),
    "block": ("takedown a/b KEY --block", "`block=true`", "“Block” ticked"),
    "lift_block": ("takedown a/b KEY --lift", "DELETE /api/a/b/takedown", "“Lift the block”"),
    "key_template": ("with --key-template", "with `key_template=`", "in “Key template”"),
    "detach": ("watch remove a/b", "DELETE its watch", "“Detach”"),
    "send_records": ("`everwas push --files`", "POST them to /batch", None),
    "erase_revision": (None, "send DELETE with its `datetime=` and `update=true`", None),
    "keep_line_breaks": (None, "use --data-binary", None),
    "replace": (None, "use `replace=true`", None),
    "see_reference": (None, "/-/api", None),
    "check_log": (None, None, None),
    "send_token": (None, None, None),
}

GOOD = b'<a:s> <a:p> "1" .\n'
# A file that is refused, by the action that its error advises.
REFUSED = {
    "allow_empty": b"# nothing\n",
    "base": b"@prefix : <a:> . <relative> :p 1 .\n",
    "encoding": b'<a:s> <a:p> "\xe9" .\n',
    "lenient": b'@prefix : <a:> . :s :p "x"@en_GB .\n',
    "skip_bad": GOOD + b"junk\nmore junk\n",
    "update": b'<a:s> <a:p> "2" .\n',
}


def advice(action):
    values = {"paths": ["a", "b*"]} if action == "add_paths" else VALUES
    if action == "watch_instead":
        values = {"repo": "a/b", "url": "U", "paths": ["a"], "tags": "*"}
    return "It failed." + hint(action, "Now {}.", **values) + " The end."


def check(action, command=None, api=None, page=None):
    """Each text has its own interface's words for the action, and none of the others'."""
    foreign = [PARAMETER, METHOD], [FLAG], [FLAG, PARAMETER, METHOD]
    for text, words, patterns in zip((command, api, page), SAID[action], foreign, strict=True):
        if text is not None:
            assert words in text
            assert not any(one.search(text) for one in patterns), text


def send(me, data, name="o.ttl", **fields):
    return me.post("/owner/data/upload", files=[(io.BytesIO(data), name)], **fields)


@pytest.fixture
def backend():
    return "sqlite"


@pytest.fixture
def file(tmp_path):
    def write(data, name="o.ttl"):
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    return write


@pytest.mark.parametrize("action", sorted({*hints.PLAIN, *hints.PAGES}))
def test_each_interface_words_each_hint_or_leaves_it_out(action):
    tables = hints.COMMAND, hints.API, hints.PAGES
    command, api, page = texts = [hints.worded(advice(action), one) for one in tables]

    for text, words in zip(texts, SAID[action], strict=True):
        assert words in text if words else text == "It failed. The end."
    assert not (PARAMETER.search(command) or METHOD.search(command))
    assert not FLAG.search(api) or action == "keep_line_breaks"  # which is curl's
    assert not (FLAG.search(page) or PARAMETER.search(page) or METHOD.search(page))


def test_every_hint_in_the_code_has_words():
    code = " ".join(path.read_text() for path in (services.ROOT / "app").rglob("*.py"))

    assert set(re.findall(r'\bhint\(\s*"(\w+)"', code)) <= set(hints.PLAIN)


def test_the_labels_and_flags_that_hints_name_exist():
    templates = (services.ROOT / "app/web/templates").rglob("*.html")
    markup = " ".join(path.read_text() for path in templates)
    commands = [main.commands[name] for name in ("import", "import-git", "push", "takedown")]
    commands.append(main.commands["watch"].commands["edit"])
    flags = {flag for one in commands for option in one.params for flag in option.opts}

    for action in hints.PLAIN:
        for label in re.findall("“(.*?)”", hints.worded(advice(action), hints.PAGES)):
            assert f'"{label}"' in markup or f">{label}<" in markup
        assert set(re.findall(r"--[a-z-]+", hints.worded(advice(action), hints.COMMAND))) <= flags


@pytest.mark.parametrize("action", REFUSED)
def test_a_refused_file_gets_advice_for_the_interface_that_sent_it(
    action, everwas, repo, api, me, file
):
    data, day = REFUSED[action], "2020-01-01"
    syntax = "nt" if action == "skip_bad" else "ttl"
    api.send("PUT", "/dump", GOOD, datetime=day)

    command = everwas("import", repo, file(data, f"o.{syntax}"), "--datetime", day, status=1).stderr
    error = api.send("PUT", "/dump", data, datetime=day, format=syntax).json["error"]

    check(action, command, error["message"], visible(send(me, data, f"o.{syntax}", datetime=day)))
    assert error["hints"] == [{"action": action, "values": {}}]


def test_warnings_are_worded_too(everwas, repo, api, me, file, archive):
    many = ":a :p 1 . :b :p 1 . :c :p 1 ."
    for year in (2020, 2021, 2022):
        api.dump(many, f"{year}-01-01")

    command = everwas("import", repo, file(GOOD), "--datetime", "2020-02-01").stderr
    answer = api.send("PUT", "/dump", GOOD, datetime="2021-02-01").json["warnings"][0]
    page = visible(send(me, GOOD, datetime="2022-02-01", allow_empty="on"))

    assert "run `everwas release remove owner/data 2020-02-01T00:00:00Z`" in command
    assert "send DELETE /api/owner/data/dump?datetime=2021-02-01T00:00:00Z" in answer
    assert "“Remove…”" in page and not METHOD.search(page) and "everwas" not in page

    repos.update(archive.database, repo, guard=True)
    day = "2020-01-15"
    command = everwas("import", repo, file(GOOD), "--datetime", day, "--dry-run", "--json").stdout
    answer = api.send("PUT", "/dump", GOOD, datetime=day).json["error"]["message"]
    for action in ("partial", "force"):
        warning = json.loads(command)["releases"][0]["warnings"][0]
        check(action, warning, answer, visible(send(me, GOOD, datetime=day)))


def test_an_option_that_the_command_or_route_lacks_is_not_advised(everwas, repo, api, file):
    data = REFUSED["skip_bad"]

    command = everwas("push", repo, KEY, file(data, "o.nt"), status=1).stderr
    error = api.put(data, format="nt").json["error"]

    assert "Line 3" in command and "skip" not in command
    assert "Line 3" in error["message"] and "skip" not in error["message"]
    assert "hints" not in error


def test_hints_survive_file_names_several_faults_and_pickling(everwas, repo, file):
    files = file(GOOD, "a.nt"), file(b"<a:s> <a:p> <a: b> .\n" * 2 + GOOD, "b.nt")
    said = everwas("import", repo, *files, "--datetime", "2020-01-01", status=1).stderr
    with pytest.raises(BadDocument) as caught:
        read(REFUSED["lenient"])
    error = pickle.loads(pickle.dumps(caught.value))

    assert "b.nt: Line 1" in said and said.count("use --lenient.") == 2
    check("skip_bad", said)
    check("lenient", hints.worded(str(error), hints.COMMAND))
    assert f"{error}".endswith("use `lenient=true` or --lenient.")


def test_a_stored_failure_comes_back_in_each_interfaces_words(api, me, archive, idle_worker):
    path = hand_over(api, REFUSED["skip_bad"], format="nt")
    run_due_jobs(archive)

    error = api.get(path).json["error"]
    check("skip_bad", None, error["message"], visible(me.get(f"/owner/data{path}")))
    assert error["hints"] == [{"action": "skip_bad", "values": {}}]
    assert api.get("/uploads").json["uploads"][0]["error"] == error


def test_a_stored_warning_does_too(api, me, archive, idle_worker):
    api.dump(":a :p 1 . :b :p 1 .", "2020-01-01")
    path = hand_over(api, GOOD)
    run_due_jobs(archive)

    assert "send DELETE /api/owner/data/dump" in api.get(path).json["warnings"][0]
    assert "choose “Remove…”" in visible(me.get(f"/owner/data{path}"))


def test_a_takedown_erases_the_parts_of_a_stored_error(api, archive, idle_worker):
    api.push(":s :p 1 .")
    hand_over(api, '<http://ex.test/private name> <a:p> "1" .')
    run_due_jobs(archive)
    assert api.send("POST", "/takedown", key=KEY).status_code == 200
    cleanup.sweep(archive)

    with archive.database.read() as connection:
        stored = json.dumps(connection.scalar(sa.select(upload.c.result)))
    assert "erased by a later takedown" in stored and "_parts" not in stored


def test_text_that_an_earlier_release_stored_is_shown_as_it_is(
    api, me, archive, idle_worker, everwas, repo
):
    path, text = hand_over(api, b"junk"), "It is bad. Use `lenient=true` or --lenient."
    run_due_jobs(archive)
    everwas("watch", "add", repo, "http://data.test/o.ttl")
    result = {"error": {"kind": "BadDocument", "message": text, "line": None}}
    archive.database.execute(sa.update(upload).values(result=result))
    archive.database.execute(
        sa.update(watch_table).values(memory={"warnings": [text]}, result=text)
    )

    assert api.get(path).json["error"] == {"code": 400, "message": text}
    assert text in me.text(f"/owner/data{path}") and text in me.text("/owner/data/watches")
    assert api.get("/watches").json["watches"][0]["result"] == text


def test_a_watchs_result_and_warnings_come_back_in_each_interfaces_words(
    everwas, repo, api, me, web, tmp_path
):
    def check_all():
        state = api.get("/watches").json["watches"][0]
        answer = state["problem"] or state["warnings"][0]
        command = everwas("watch", "list", repo).stdout
        check("path", command, answer, visible(me.get("/owner/data/watches")))

    project = Project(tmp_path / "project")
    project.commit({"a.ttl": ":a :p 1 .", "b.ttl": ":b :p 1 ."})
    everwas("watch", "add", repo, serve(web.site(), project)[0])
    check("path", everwas("watch", "run", repo).stdout)
    check_all()
    everwas("watch", "edit", repo, "--every", "2d")
    check("path", api=api.get("/watches").json["watches"][0]["result"])

    for files in ({"b.ttl": None}, {"c.ttl": ":c :p 1 ."}):
        project.commit(files)
        everwas("watch", "run", repo)
    check_all()


def test_a_watch_advises_no_option_of_an_import(everwas, repo, api, me, web, tmp_path, monkeypatch):
    told = []
    monkeypatch.setattr(alerts, "add", lambda *given: told.append(given[3]))
    project = Project(tmp_path / "project")
    project.commit({"o.nt": GOOD})
    project.commit({"o.nt": REFUSED["encoding"]})
    everwas("watch", "add", repo, serve(web.site(), project)[0])

    texts = [everwas("watch", "run", repo).stderr, visible(me.get("/owner/data/watches"))]
    texts += [api.get("/watches").json["watches"][0]["problem"], *told]

    assert len(texts) == 4 and all(text.count("UTF-8") == 2 and "Or" not in text for text in texts)


def test_a_version_that_git_skips_gets_the_commands_words(everwas, repo, tmp_path):
    project = Project(tmp_path / "project")
    project.commit({"o.ttl": GOOD})
    project.commit({"o.ttl": REFUSED["lenient"]})

    done = everwas("import-git", repo, project, "--json")

    check("lenient", done.stderr)
    check("lenient", json.loads(done.stdout)["skipped"][0]["reason"])


@pytest.mark.parametrize(
    "parts",
    [
        7,
        [None],
        [{"action": "force"}],
        [{"action": "of_a_later_release", "sentence": "{}", "values": {}}],
        [{"action": "force", "sentence": 1, "values": {}}],
        [{"action": "remove_release", "sentence": "{}", "values": {}}],
        [{"action": "add_paths", "sentence": "{}", "values": {"paths": [1]}}],
    ],
)
def test_parts_that_cannot_be_used_leave_the_text(parts):
    assert hints.from_parts({"message": "Text.", "message_parts": parts}) == {"message": "Text."}


def test_shortening_keeps_a_hint_whole_or_drops_it():
    assert hints.shortened(advice("force"), 5) == "It fa"
    assert hints.worded(hints.shortened(advice("force"), 12), hints.COMMAND) == (
        "It failed. Now use --force."
    )


def test_the_description_of_the_api_has_the_hints(client):
    content = client.get("/-/openapi.json").json["components"]["responses"]["Error"]["content"]
    fields = content["application/json"]["schema"]["properties"]["error"]["properties"]

    assert "skip_bad" in fields["hints"]["items"]["properties"]["action"]["enum"]


@pytest.mark.slow
def test_a_command_that_works_on_a_server_names_its_flags(site, file):
    url, day = f"{site.url}/{site.add()}", ("--datetime", "2020-01-01")
    site.remotely("import", url, file(f"{PREFIXES} :a :p 1 . :b :p 1 .".encode()), *day)

    check("update", site.remotely("import", url, file(GOOD), *day).stderr)
    check("lenient", site.remotely("push", url, KEY, file(REFUSED["lenient"])).stderr)
    warning = site.remotely("import", url, file(GOOD), "--datetime", "2020-01-02").stderr
    assert "`everwas release remove acme/" in warning and not METHOD.search(warning)
    with pytest.raises(python_client.Invalid) as caught:
        python_client.Repository(url, site.token).push(KEY, REFUSED["lenient"].decode())
    assert caught.value.hints == [{"action": "lenient", "values": {}}]


def test_a_name_of_the_users_that_ends_like_a_field_of_parts_is_kept():
    stored = {"files": {"spare_parts": "1f", "bike": "2e", "bike_parts": "3d"}}
    assert hints.from_parts(hints.with_parts(stored)) == stored


@pytest.mark.slow
def test_the_python_client_names_its_own_arguments(site):
    remote = Repository(f"{site.url}/{site.add()}", site.token)

    def message(data):
        with pytest.raises(Refused) as refused:
            remote.publish(data, format="nt")
        return str(refused.value)

    assert message(REFUSED["allow_empty"]).endswith("pass `allow_empty=True`.")
    assert "Line 2" in message(REFUSED["skip_bad"])
    assert "skip_bad" not in message(REFUSED["skip_bad"])
