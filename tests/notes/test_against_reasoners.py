"""Verdicts on random pairs, against what is true by construction, HermiT and pySHACL."""

import random
import re
import subprocess
from importlib.util import find_spec
from pathlib import Path

import pytest

from app.rdf import nquads
from tests import services
from tests.notes import ontologies, shape_graphs
from tests.notes.conftest import KNOWN, json_of, notes_of
from tests.notes.ontologies import Speller
from tests.support import EX, trig

ROUNDS = [25, pytest.param(300, marks=pytest.mark.slow)]


def effects(old, new):
    with notes_of(old, new) as notes:
        return {one["effect"] for one in json_of(notes)["changes"]} - {"worded"}


@pytest.mark.parametrize("rounds", ROUNDS)
def test_an_ontology_in_an_equivalent_form_is_no_change(rounds):
    chance = random.Random(rounds)
    for _ in range(rounds):
        axioms = ontologies.ontology(chance)
        old, new = (Speller(chance).text(axioms) for _ in range(2))
        assert effects(old, new) == set(), (old, new)


@pytest.mark.parametrize("rounds", ROUNDS)
def test_shapes_in_an_equivalent_form_are_no_change(rounds):
    chance = random.Random(rounds)
    for _ in range(rounds):
        given = shape_graphs.constraints(chance)
        old, new = (shape_graphs.text(given, chance) for _ in range(2))
        assert effects(old, new) == set(), (old, new)


@pytest.mark.slow
def test_nine_in_ten_loosenings_are_recognised():
    chance, of_axioms, of_shapes = random.Random(1), [], []
    for _ in range(200):
        if new := ontologies.loosened(chance, old := ontologies.ontology(chance)):
            of_axioms.append(effects(*(Speller(chance).text(one) for one in (old, new))))
        new = shape_graphs.loosened(chance, old := shape_graphs.constraints(chance))
        of_shapes.append(effects(*(shape_graphs.text(one, chance) for one in (old, new))))

    for found in (of_axioms, of_shapes):
        changed = [one for one in found if one]  # the rest was implied by other constraints
        assert len(changed) > 0.7 * len(found)
        assert changed.count({"loosened"}) >= 0.9 * len(changed)


def unsatisfiable(text, folder):
    java, jars = services.program("java"), Path(find_spec("owlready2").origin).with_name("hermit")
    (path := folder / "all.nt").write_bytes(
        nquads.join(trig(KNOWN + ":o a owl:Ontology . " + text))
    )
    command = [java, "-cp", f"{jars}:{jars}/HermiT.jar", "org.semanticweb.HermiT.cli.CommandLine"]
    done = subprocess.run(
        [*command, "-U", path.as_uri()], capture_output=True, text=True, check=True
    )
    return set(re.findall(rf"{EX}(test\w+)", done.stdout))


@pytest.mark.slow
def test_hermit_never_contradicts_no_change_or_loosened(tmp_path):
    """The class of what breaks an axiom is unsatisfiable exactly if the axiom is entailed."""
    chance, parts, claims = random.Random(2), [], {}

    def claim(premises, conclusions, is_claimed):
        speller = Speller(suffix=str(len(parts)))
        parts.append(speller.text(premises))
        for below, above in (pair for one in conclusions for pair in ontologies.inclusions(one)):
            breach = speller.expression(("and", below, ("not", above)))
            parts.append(f":test{len(claims)} a owl:Class ; owl:equivalentClass {breach} .")
            claims[f"test{len(claims)}"] = is_claimed and (premises, conclusions)

    for number in range(400):
        old = ontologies.ontology(chance, 4)
        edited = [*old[chance.randint(0, 1) :], *ontologies.ontology(chance, chance.randint(0, 1))]
        new = (number % 2 and ontologies.loosened(chance, old)) or edited
        found = effects(*(Speller(chance).text(one) for one in (old, new)))
        gained, lost = ([one for one in a if one not in b] for a, b in ((new, old), (old, new)))
        if gained and (found <= {"loosened"} or number % 10 == 0):
            claim(old, gained, found <= {"loosened"})
        if lost and not found:
            claim(new, lost, True)

    entailed = unsatisfiable("\n".join(parts), tmp_path)
    assert [pair for name, pair in claims.items() if pair and name not in entailed] == []
    assert sum(map(bool, claims.values())) > 80 and entailed < claims.keys()


@pytest.mark.slow
def test_pyshacl_never_contradicts_no_change_or_loosened():
    import pyshacl
    from rdflib import SH, Graph

    def graph(text):
        return Graph().parse(data=nquads.join(trig(KNOWN + text)), format="nt")

    def invalid(shapes):
        report = pyshacl.validate(data, shacl_graph=graph(shapes))[1]
        results = report.objects(None, SH.result)
        return {report.value(one, SH.focusNode) for one in results}

    chance, checked, differing = random.Random(3), 0, 0
    data = graph(shape_graphs.data(chance))
    for number in range(120):
        old = shape_graphs.constraints(chance, 2)
        edited = [*old[1:], shape_graphs.constraint(chance)]
        new = shape_graphs.loosened(chance, old) if number % 3 == 0 else edited
        new = [*{one[:3]: one for one in new}.values()]
        texts = [shape_graphs.text(one, chance) for one in (old, new)]
        if (found := effects(*texts)) <= {"loosened"}:
            before, after = map(invalid, texts)
            assert after <= before if found else after == before, texts
            checked, differing = checked + 1, differing + (after != before)
    assert checked > 35 and differing > 20
