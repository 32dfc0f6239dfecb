"""Seeded. For a longer run, set EVERWAS_TEST_FUZZ to a factor."""

import random
from collections import Counter

import pytest

from app.rdf import blank, nquads
from tests.archive.write.conftest import descriptions, send, spelt
from tests.support import canonical, lines, sqlite_only
from tests.test_fuzzing import FACTOR, mutants

pytestmark = [sqlite_only, pytest.mark.slow]

SOURCE = "<http://www.w3.org/2002/07/owl#annotatedSource>"


def test_a_damaged_patch_is_stored_whole_or_refused_with_its_line(api, everwas):
    api.dump(":a :p 1, [ :q 'x' ] . :b :p 2 .", "2020-01-01")
    node = api.get("/dump", s="<http://ex.test/a>").text.split()[-2]
    samples = [
        'H id <uuid:1> .\nTX .\nPA "e" "http://e.test/" .\nD :a :p 1 .\nA :b :p "é"@en :g .\nTC .',
        f"D {node} :q 'x' .\nA <{node}> :q 1.5e0 . # note\nA :c :p <<( _:n :p true )>> .\nPD e .",
        'TX .\nA _:a :p """x\ny"""^^<urn:t> _:g .\nTA .\nD :b :p 2 .\nA :b :p << :a :b 2 >> .',
    ]
    statuses, stored = Counter(), api.get("/dump")
    for number, text in enumerate(mutants([*map(spelt, samples)], 400)):
        # These two lie around whatever the damage is.
        body = spelt(f"A :first :n {number} .\n") + text + spelt(f"\nA :last :n {number} .\n")
        query = [{}, {"lenient": "true"}, {"by": "graph"}, {"key": "k"}][number % 4]
        answer = api.send("PATCH", "", body.encode(), **query)
        before, stored = stored, api.get("/dump")

        statuses[answer.status_code] += 1
        if answer.status_code == 200:
            assert stored.text.count(f'/n> "{number}"') == 2, body
        else:
            assert answer.json["error"].get("line"), (body, answer.text)
            assert (stored.data, stored.headers["ETag"]) == (before.data, before.headers["ETag"])

    assert statuses.keys() == {200, 400}
    assert min(statuses.values()) > 30
    everwas("verify")


@pytest.mark.parametrize("by", ["subject", "graph"])
def test_random_patches_do_what_they_would_to_a_set_and_are_split_as_a_dump(api, other, by):
    chance, held = random.Random(by), set()
    for step in range(40 * FACTOR):
        known = sorted({node.decode() for one in held for node in blank.blank_nodes(one)})
        nodes = [":a", ":b", ":c", "_:x", "_:y", *chance.sample(known, min(3, len(known)))]
        rows, expected, unmatched = [], set(held), 0
        for _ in range(chance.randint(1, 7)):
            subject, value = chance.choice(nodes), chance.choice([*nodes, '"v"'])
            predicate, graph = chance.choice([":p", SOURCE]), chance.choice(["", "", " :g"])
            statement = spelt(f"{subject} {predicate} {value}{graph} .").encode()
            if chance.random() < 0.5:
                rows.append(b"A " + statement)
                expected.add(statement)
            else:
                statement = chance.choice([statement, *sorted(expected)])
                rows.append(b"D " + statement)
                unmatched += statement not in expected
                expected.discard(statement)

        answer = send(api, nquads.join(rows), by=by)

        held = lines(api.get("/dump").data)
        assert canonical(nquads.join(held)) == canonical(nquads.join(expected)), (step, rows)
        assert answer["unmatched"] == unmatched
        if step % 5 == 4:
            other.send("PUT", "/dump", nquads.join(expected), by=by, allow_empty="true")
            assert descriptions(api) == descriptions(other), (step, rows)
