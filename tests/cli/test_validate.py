import json

import pytest

from tests.support import EX, PREFIXES, sqlite_only

pytestmark = sqlite_only

SHAPES = """@prefix sh: <http://www.w3.org/ns/shacl#> .
:Named sh:targetClass :Town ;
    sh:property [ sh:path :name ; sh:minCount 1 ; sh:message "Größe" ],
        [ sh:path ( :at :lat ) ; sh:maxInclusive 90 ; sh:severity sh:Warning ] .
"""


@pytest.fixture
def validate(everwas, repo, tmp_path):
    def run(*options, shapes=SHAPES, status=0):
        (path := tmp_path / "shapes.ttl").write_text(PREFIXES + shapes, encoding="utf-16")
        return everwas("validate", repo, "--shapes", path, *options, status=status)

    return run


@pytest.mark.slow
def test_it_says_when_each_violation_came_and_went(api, validate):
    far = ":b a :Town ; :name 'B' ; :at [ :lat 91 ] ."
    for number, name in enumerate(["; :name 'A'", "", "", "; :name 'A'", ""], 1):
        api.dump(f":a a :Town {name} . {far}", f"2020-01-0{number}", name=f"v{number}")

    found = json.loads(validate("--over", "releases", "--json", status=1).stdout)

    assert [
        (one["focus"], one["came_release"], one["went_release"]) for one in found["results"]
    ] == [
        (f"{EX}b", "v1", None),
        (f"{EX}a", "v2", "v4"),
        (f"{EX}a", "v5", None),
    ]
    assert "Größe" in validate(status=1).stdout
    assert "Warning" in validate("--datetime", "@v4").stdout


@pytest.mark.slow
def test_a_check_that_cannot_fail_is_pointed_out(api, validate):
    api.dump(":a a :Village ; :says <<( :a :p 1 )>> .", "2020-01-01")

    said = validate().stderr

    assert "No shape's target matched" in said
    assert "triple term" in said
    assert "no SHACL shape" in validate(shapes=":a :p 1 .", status=1).stderr
    broken = SHAPES.replace("minCount 1", "minCount 'x'").replace(":Town", ":Village")
    for shapes in (broken, broken.replace("minCount 'x'", "pattern '('")):
        assert validate(shapes=shapes, status=1).stderr.startswith("Error: These shapes cannot be")
