"""The Open Energy Ontology in Manchester syntax, and PSI-MS and RO in OBO."""

import json
import shutil
from collections import defaultdict

import pytest

from app.rdf import nquads
from tests import services
from tests.sources.gits import Project
from tests.support import read, sqlite_only

pytestmark = sqlite_only
# From the ontology's changelog for 2.11.0.
ADDED = {
    *("overhead power line", "submarine power line", "underground power line", "utility pole"),
    *("power line for vehicles", "power line support structure", "electricity pylon"),
    *("transmission grid", "distribution grid", "simulation plan specification"),
    *("simulation configuration", "output creation objective"),
}


@pytest.fixture(scope="module")
def vocabularies(tmp_path_factory):
    return services.unpack("vocabularies.tar.xz", tmp_path_factory.mktemp("real")) / "vocabularies"


def notes(everwas, repo):
    return json.loads(everwas("notes", repo, "--json").stdout)


def test_oeo_from_folders_and_from_git(everwas, repo, vocabularies, tmp_path):
    project = Project(tmp_path / "oeo")
    for year, version in enumerate(("2.10.0", "2.11.0"), 2020):
        everwas("import", repo, vocabularies / "oeo" / version, "--datetime", f"{year}-01-01")
        shutil.copytree(vocabularies / "oeo" / version, project.folder, dirs_exist_ok=True)
        project.commit({}, tag=version)
    found = [notes(everwas, repo)]
    for name, *options in (("all", "."), ("imported", "oeo.omn", "--imports")):
        everwas("repo", "add", f"owner/{name}")
        everwas("import-git", f"owner/{name}", project, "--strict", "--path", *options)
        found.append(notes(everwas, f"owner/{name}"))

    assert found[0]["changes"] == found[1]["changes"]
    for one in found:
        added = {change["label"] for change in one["changes"] if change["kind"] == "added"}
        changed = {change["label"] for change in one["changes"]} - added
        assert added >= ADDED and "power line" in changed and "deleted" not in one["counts"]


def test_psi_ms_from_a_folder_and_from_git(everwas, repo, vocabularies, tmp_path):
    project = Project(tmp_path / "ms")
    for path in sorted((vocabularies / "psi-ms").iterdir()):
        project.commit({"psi-ms.obo": path.read_bytes()})
    everwas("import", repo, vocabularies / "psi-ms")
    everwas("repo", "add", "owner/git")
    everwas("import-git", "owner/git", project)

    assert notes(everwas, repo)["changes"] == notes(everwas, "owner/git")["changes"] != []


def test_ros_obo_file_agrees_with_its_owl_file(tmp_path, backend):
    folder = services.unpack("ro.tar.xz", tmp_path) / "ro"
    kinds = {b"#label>": "label", b"IAO_0000115>": "definition"}
    kinds |= {b"#subClassOf>": "parent", b"#subPropertyOf>": "parent"}

    subsets = set()  # OBO has no names for these

    def facts(path):
        found = defaultdict(lambda: defaultdict(set))
        for subject, predicate, value, _ in map(nquads.terms, read(path.read_bytes())):
            kind = next((name for end, name in kinds.items() if predicate.endswith(end)), None)
            if value.endswith(b"#SubsetProperty>"):
                subsets.add(subject)
            is_named = nquads.is_iri(subject) and not nquads.is_blank(value)
            if kind and is_named and not value.endswith(b"#topObjectProperty>"):
                is_text = value.startswith(b'"')
                found[subject][kind].add(nquads.literal_of(value)[0].strip() if is_text else value)
        return found

    obo, owl = facts(folder / "other-formats/ro.obo"), facts(folder / "v2025-12-17.owl")
    both = obo.keys() & owl.keys() - subsets
    different = {
        (term, kind): (obo[term][kind], owl[term][kind])
        for term in both
        for kind in ("label", "definition", "parent")
        if obo[term][kind] != owl[term][kind]
    }

    assert len(both) > 700 and len(different) == 2
    for (_, kind), (one, several) in different.items():  # OBO allows only one name
        assert kind == "label" and len(one) == 1 and one < several
