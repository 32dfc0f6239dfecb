import gzip

import pytest

from app.archive.repositories import repos
from app.web.load import downloads
from tests.support import KEY, PREFIXES, sqlite_only

pytestmark = sqlite_only

GZIP = {"Accept-Encoding": "br, gzip"}
MANY = " ".join(f":s :p {number} ." for number in range(2000))


@pytest.fixture
def full(api):
    api.dump(MANY, "2020-01-01")
    return api


@pytest.mark.parametrize(
    ("path", "query"),
    [("/dump", {}), ("/diff", {"from": "2019-01-01"}), ("/statements", {}), ("", {"key": KEY})],
)
def test_the_same_answer_comes_smaller_and_either_etag_validates_both(
    full, path, query, monkeypatch
):
    monkeypatch.setattr(downloads, "_IN_MEMORY", 1000)
    plain, packed = full.get(path, **query), full.get(path, headers=GZIP, **query)
    head = full.send("HEAD", path, headers=GZIP, **query)

    assert gzip.decompress(packed.data) == plain.data
    assert packed.content_length == len(packed.data) < len(plain.data) / 5
    assert (plain.content_encoding, packed.content_encoding) == (None, "gzip")
    assert all("accept-encoding" in one.vary for one in (plain, packed))
    assert dict(head.headers) == dict(packed.headers)
    assert packed.headers["ETag"] == "W/" + plain.headers["ETag"]
    assert packed.headers.get("Everwas-SHA256") == plain.headers.get("Everwas-SHA256")
    for known in (plain, packed):
        for offer, expected in (({}, plain), (GZIP, packed)):
            again = full.get(
                path, headers=offer | {"If-None-Match": known.headers["ETag"]}, **query
            )
            assert (again.status_code, again.headers["ETag"]) == (304, expected.headers["ETag"])


def test_a_compressed_answers_etag_is_a_precondition(full):
    condition = {"If-Match": full.get("/dump", headers=GZIP).headers["ETag"]}
    puts = (full.send("PUT", "/dump", PREFIXES + MANY, condition) for _ in range(2))

    assert [one.status_code for one in puts] == [200, 412]


def test_a_refusal_or_another_coding_gets_it_plain(full):
    for offer in ("gzip;q=0", "br", "identity", "gzip;q=0.5, identity", "*, gzip;q=0", ""):
        assert full.get("/dump", headers={"Accept-Encoding": offer}).content_encoding is None


def test_a_kept_memento_suits_every_client(api):
    url = api.push(MANY[:3000].rpartition(".")[0] + ".")["memento"]
    answers = [api.client.get(url, headers=offer) for offer in (GZIP, {}, GZIP)]

    assert len(answers[0].data) > 10_000
    assert {(one.content_encoding, one.data) for one in answers} == {(None, answers[1].data)}


def test_what_may_hold_a_secret_that_another_site_could_guess_at_stays_plain(full, archive, repo):
    def coding(url, client=full.client, **headers):
        answer = client.get(url, headers=GZIP | headers)
        assert answer.status_code == 200
        return answer.content_encoding

    assert coding("/owner/data") == "gzip"
    assert coding("/-/sign-in") is None  # it has a CSRF token, and sets a cookie
    assert coding("/owner/data") is None
    assert coding(f"{full.base}/dump") == "gzip"
    repos.update(archive.database, repo, private=True)
    assert coding(f"{full.base}/dump", **full.auth) is None
    assert coding(f"{full.base}/dump", full.client.application.test_client(), **full.auth) == "gzip"
