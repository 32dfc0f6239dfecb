"""Files that are not read, links and imports: nothing is left out silently, or taken as deleted."""

import gzip
import json
import tarfile

import pytest

from app.sources import left_out
from app.sources.git import candidates
from tests.local_web import respond
from tests.sources.gits import Project, serve
from tests.sources.packing import special, tarred, turtle
from tests.support import EX, sqlite_only

pytestmark = sqlite_only
OWL = "http://www.w3.org/2002/07/owl#"
OMN = f"Prefix: : <{EX}>\nOntology:\nClass: m\n".encode()
TRIX = b'<TriX xmlns="http://www.w3.org/2004/03/trix/trix-1/"/>'


def ontology(name, *imports, text=""):
    imported = "".join(f"; <{OWL}imports> :{one} " for one in imports)
    return f":{name} a <{OWL}Ontology> {imported}. {text}"


@pytest.fixture
def keys(api):
    def listed(**query):
        subjects = {line.split(">")[0] for line in api.get("/dump", **query).text.splitlines()}
        return " ".join(sorted(one.removeprefix(f"<{EX}") for one in subjects if EX in one))

    return listed


@pytest.fixture
def folder(tmp_path):
    def make(name, files):
        for path, content in files.items():
            (file := tmp_path / name / path).parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(content if isinstance(content, bytes) else turtle(content))
        return tmp_path / name

    return make


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path / "project")


@pytest.fixture
def run(everwas, repo, project):
    def imported(*options, status=0, source=project):
        return everwas("import-git", repo, source, *options, status=status).output

    return imported


@pytest.fixture
def without_the_extra(monkeypatch):
    monkeypatch.setattr(left_out, "_is_installed", lambda syntax: False)


def test_a_folder_is_read_whole_except_for_copies(everwas, repo, folder, keys):
    files = {"a.ttl": ":a :p 1 .", "a.obo": b"junk", "a.hdt": b"$HDT", "m.omn": OMN}
    files |= {"g.nt": f"<{EX}g> <a:p> <a:o> .".encode(), "g.nt.graph": b"a:g"}
    said = everwas("import", repo, folder("one", files), "--strict").stderr

    assert keys() == "a g m" and "partial" not in said
    assert "one/a.obo (a copy" in said and "one/a.hdt" in said and "g.nt.graph (Quit" in said


@pytest.mark.parametrize("name", ["b.trix", "b.omn"])
def test_a_file_that_is_not_read_deletes_nothing_and_fails_a_gate(
    everwas, repo, folder, keys, without_the_extra, name
):
    everwas("import", repo, folder("one", {"a.ttl": ":a :p 1 .", "b.ttl": ":b :p 1 ."}))
    later = folder("two", {"a.ttl": ":a :p 2 .", name: TRIX})

    assert name in everwas("notes", repo, "--against", later).stderr
    gate = everwas("notes", repo, "--against", later, "--fail-on", "breaking", status=1)
    assert "no verdict" in gate.stderr
    assert name in everwas("import", repo, later, "--strict", status=1).stderr
    assert f"Not read: {later}/{name}" in everwas("import", repo, later).stderr
    assert keys() == "a b"
    everwas("import", repo, later, "--force")
    assert keys() == "a"


def test_of_several_releases_the_one_with_an_unread_part_is_skipped(everwas, repo, folder, api):
    files = {f"202{n}-01-01/{x}.ttl": f":{x} :p {n} ." for n in (1, 2, 3) for x in "ab"}
    files["2022-01-01/b.trix"] = TRIX
    del files["2022-01-01/b.ttl"]
    said = everwas("import", repo, folder("all", files)).stderr

    assert "2022-01-01/a.ttl is skipped" in said
    assert [one["deleted"] for one in api.get("/releases").json["releases"]] == [0, 0]


def test_links_are_followed_within_a_folder_or_archive(everwas, repo, folder, keys, tmp_path):
    files = {"2021-01-01/a.ttl": ":a :p 1 .", "2021-01-01/in/b.ttl": ":b :p 1 ."}
    top = folder("all", files := files | {"2022-01-01/a.ttl": ":a :p 2 ."})
    (top / "2022-01-01/in").symlink_to("../2021-01-01/in")
    (top / "latest").symlink_to("2022-01-01")
    link = {"2022-01-01/in": special(tarfile.SYMTYPE, linkname="../2021-01-01/in")}
    packed = tarred({name: turtle(text) for name, text in files.items()} | link)
    (tmp_path / "all.tar").write_bytes(packed)

    for source in (top, tmp_path / "all.tar"):
        done = json.loads(everwas("import", repo, source, "--dry-run", "--json").stdout)
        assert (done["created"], done["deleted"], len(done["releases"])) == (2, 0, 2)
    assert "in (a link to a folder outside" in everwas("import", repo, top / "2022-01-01").stderr


def test_imports_of_a_file_are_followed_on_request(everwas, repo, folder, keys):
    catalog = f'<catalog><group xml:base="x/"><uri name="{EX}two" uri="2.ttl"/></group></catalog>'
    files = {"o.ttl": ontology("o", "one", "far"), "in/1.ttl": ontology("one", "two", "o")}
    files |= {"x/2.ttl": ":t :p 1 .", "catalog-v001.xml": catalog.encode(), "no.ttl": ":n :p 1 ."}
    root = folder("all", files) / "o.ttl"

    assert "imports in/1.ttl, x/2.ttl, which" in everwas("import", repo, root).stderr
    assert f"not fetched: {EX}far." in everwas("import", repo, root, "--imports").stderr
    assert keys() == "o one t"
    everwas("notes", repo, "--against", root, "--imports", "--fail-on", "editorial")


@pytest.mark.parametrize("is_remote", [False, True])
def test_links_in_git_are_followed_and_a_broken_one_deletes_nothing(
    project, run, keys, web, is_remote
):
    source = serve(web.site(), project)[0] if is_remote else project
    project.commit({"src/a.ttl": ":a :p 1 .", "src/in/b.ttl": ":b :p 1 ."})
    project.git("mv", "src/in", "shared")
    (project.folder / "src/in").symlink_to("../shared")
    (project.folder / "src/circle").symlink_to(".")
    project.commit({})
    project.commit({"shared/c.ttl": ":c :p 1 ."})
    project.git("mv", "shared", "gone")
    project.commit({"src/a.ttl": ":a :p 2 ."})

    said = run("--path", "src", source=source)
    assert keys() == "a b c" and "src/in/b.ttl is now behind a broken link" in said
    assert "2 new, 0 there already, 1 skipped" in said
    run("--path", "src", "--force", source=source)
    assert keys() == "a"


def test_a_submodule_is_read_if_it_is_at_hand(project, run, keys, web, tmp_path):
    (inner := Project(tmp_path / "inner")).commit({"b.ttl": ":b :p 2 . :c :p 1 ."})
    project.commit({"a.ttl": ":a :p 1 .", "in/b.ttl": ":b :p 1 ."})
    project.git("rm", "-r", "in")
    project.git("-c", "protocol.file.allow=always", "submodule", "add", inner, "in")
    project.commit({})

    said = run("--path", ".", source=serve(web.site(), project)[0])
    assert keys() == "a b" and "a submodule that is not at hand" in said
    run("--path", ".")
    assert keys() == "a b c"


def test_a_file_that_is_compressed_keeps_its_history(project, run):
    project.commit({"tea.ttl": ":a :p 1 .", "b.ttl": ":b :p 1 ."})
    project.commit({"tea.ttl": None, "tea.ttl.gz": gzip.compress(turtle(":a :p 2 ."))})

    assert "tea.ttl has become tea.ttl.gz" in run("--path", "*.ttl", "--dry-run")
    assert "2 new" in run("--path", "tea.ttl.gz")


def test_a_file_that_is_converted_in_git_is_no_deletion(project, run, keys):
    project.commit({"a.ttl": ":a :p 1 .", "b.ttl": ":b :p 1 .", "m.omn": OMN, "a.obo": b"junk"})
    project.commit({"b.ttl": None, "b.jelly": b"\n"})
    project.commit({"a.ttl": ":a :p 2 ."})

    assert "b.ttl has become b.jelly (Jelly" in run("--path", ".", "--strict", status=1)
    assert "1 new, 0 there already, 2 skipped" in run("--path", ".") and keys() == "a b m"
    project.commit({"b.jelly": None})
    assert "1 new" in run("--path", ".") and keys() == "a m"


@pytest.mark.parametrize("paths", [[], ["--path", "."]])
def test_a_history_that_an_earlier_release_began_keeps_its_files(
    project, run, keys, monkeypatch, paths
):
    project.commit({"a.ttl": ":a :p 1 .", "m.omn": OMN})
    with monkeypatch.context() as earlier:
        earlier.setattr(candidates, "_RULES", candidates._RULES[-1:])
        run(*paths)
    project.commit({"a.ttl": ":a :p 2 ."})

    said = run(*paths)
    assert "1 new, 1 there already" in said and keys() == "a"
    assert "m.omn (Manchester syntax, which could now be read" in said
    run("--path", "a.ttl", "--path", "*.omn", "--update")
    assert keys() == "a m"


def test_terms_that_move_to_an_imported_file_stay_with_imports(project, run, keys):
    project.commit({"o.ttl": ontology("o", text=":a :p 1 . :b :p 1 .")})
    moved = {"edits/x.ttl": ontology("part", text=":b :p 1 .")}
    project.commit({"o.ttl": ontology("o", "part", text=":a :p 1 ."), **moved}, tag="v2")
    project.commit({"edits/x.ttl": ontology("part", text=":b :p 1 . :c :p 1 .")})
    project.commit({"edits/x.ttl": b"broken"})
    project.commit({"edits/x.ttl": None})

    assert "v2 imports edits/x.ttl, which is not read" in run("--path", "o.ttl", "--dry-run")
    said = run("--path", "o.ttl", "--imports")
    assert "3 new, 0 there already, 2 skipped" in said and keys() == "a b c o part"
    assert f"edits/x.ttl is gone, but {EX}part is still imported" in said


def test_a_command_converts_each_version(project, run, keys, monkeypatch):
    monkeypatch.setenv("EVERWAS_TOKEN", "secret")
    script = f'sed "s|.*|<{EX}&$EVERWAS_TOKEN> <a:p> <a:o> .|" "$1"'.encode()
    project.commit({"it's $(x).txt": b"a\n", "make.sh": script})
    project.commit({"it's $(x).txt": b"a\nb\n"})
    project.commit({"it's $(x).txt": b"c\n", "make.sh": b"echo no luck >&2; exit 3"})
    asked = "--path", "*.txt", "--convert", "sh make.sh '{}'"

    assert "exited with 3. no luck" in run(*asked) and keys() == "a b"
    assert "0 new, 2 there already, 1 skipped" in run(*asked)
    assert "--path" in run("--convert", "cat {}", status=2)


def test_no_watch_takes_a_command(api, web):
    asked = {"url": web.site().url + "/x.git", "convert": "cat {}", "command": "cat {}"}
    answer = api.send("POST", "/watches", json.dumps(asked), content_type="application/json")

    assert "cat" not in answer.text.replace("application", "")


def test_a_download_keeps_no_signature_and_may_be_compressed_twice(everwas, repo, api, web):
    site, packed = web.site(), gzip.compress(b"<#s> <a:p> <a:o> .")
    site.answer("/o.ttl.gz", 200, gzip.compress(packed), content_encoding="gzip")
    everwas("import", repo, site.redirect("/latest", "/o.ttl.gz?X-Amz-Signature=abc123"))

    assert api.get("/dump").text.startswith(f"<{site.url}/o.ttl.gz#s> ")


def test_a_server_is_asked_again_for_one_syntax_at_a_time(everwas, repo, web, keys):
    site = web.site()
    page = site.answer("/index.html", 200, "<html>Docs</html>", content_type="text/html")
    file = site.serve("/o.ttl", ":a :p 1 .")
    site.routes["/ns"] = lambda request: respond(
        request, 303, location=file if request.headers["Accept"] == "text/turtle" else page
    )
    everwas("watch", "add", repo, site.url + "/ns")

    assert "1 created" in everwas("import", repo, site.url + "/ns", "--dry-run").stdout
    assert "1 created" in everwas("watch", "run", repo).stdout


@pytest.mark.parametrize(
    ("name", "content"), [("b.xml", TRIX), ("b.json", b'{ "graphs" : [] }'), ("b.ttl.br", b"\x1b")]
)
def test_rdf_behind_another_extension_is_unread(everwas, repo, folder, keys, name, content):
    everwas("import", repo, folder("1", {"a.ttl": ":a :p 1 .", "b.ttl": ":b :p 1 ."}))
    said = everwas("import", repo, folder("2", {"a.ttl": ":a :p 2 .", name: content})).stderr

    assert keys() == "a b" and "Not read: " in said and name in said and "not RDF" not in said


@pytest.mark.parametrize("fate", ["gone", "broken link", "converted"])
def test_an_import_that_should_be_there_deletes_nothing(everwas, repo, folder, keys, fate):
    files = {"o.ttl": ontology("o", "m"), "m.ttl": ontology("m")}
    if fate == "gone":
        files["catalog-v001.xml"] = f'<catalog><uri name="{EX}m" uri="m.ttl"/></catalog>'.encode()
    everwas("import", repo, (top := folder("x", files)) / "o.ttl", "--imports")
    (top / "m.ttl").unlink()
    if fate == "broken link":
        (top / "m.ttl").symlink_to("nowhere")
    elif fate == "converted":
        (top / "m.hdt").write_bytes(b"$HDT")

    assert (
        "x/m." in everwas("import", repo, top / "o.ttl", "--imports", "--strict", status=1).stderr
    )
    assert "partial" in everwas("import", repo, top / "o.ttl", "--imports").stderr
    assert keys() == "m o"


def test_a_release_whose_part_may_have_moved_under_another_name_is_skipped(
    everwas, repo, folder, keys
):
    files = {"2020-01-01/a.ttl": ":a :p 1 .", "2020-01-01/b.ttl": ":b :p 1 ."}
    files |= {"2021-01-01/a.ttl": ":a :p 2 .", "2021-01-01/rest.hdt": b"$HDT"}

    assert "is skipped" in everwas("import", repo, folder("x", files)).stderr and keys() == "a b"


@pytest.mark.parametrize("heir", ["b.zip", "b.xml", "b.json", "b.ttl.br", "all.hdt"])
def test_a_file_in_git_that_gives_way_to_one_that_is_not_read_is_no_deletion(
    project, run, keys, heir
):
    project.commit({"src/a.ttl": ":a :p 1 .", "src/b.ttl": ":b :p 1 ."})
    project.commit({"src/b.ttl": None, f"src/{heir}": b"other"})

    assert heir in run("--path", "src") and keys() == "a b"
