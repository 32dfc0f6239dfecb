"""Two crawls of a scripted Web by the real LDspider, against the figures of their truth.txt."""

from tests import services

A, B, C = (f"http://127.0.0.{n}:8250" for n in (2, 3, 4))
WEEKS = ("2024-01-07", "2024-01-14")


def test_both_weeks_import_as_they_are(everwas, repo, api, tmp_path, backend):
    (folder,) = services.unpack("ldspider.tar.xz", tmp_path / "crawls").rglob("truth.txt")
    told = {
        week: everwas("import-ldspider", repo, folder.with_name(week)).stderr
        for week in (WEEKS if backend == "sqlite" else WEEKS[::-1])
    }
    tables = api.get("/dynamics").json

    assert [[row[f"{n}xx"] for n in range(2, 8)] for row in tables["statuses"]] == [
        [22, 2, 4, 0, 2, 2],
        [18, 2, 4, 1, 4, 3],
    ]
    assert {row["snapshots"]: row["uris"] for row in tables["availability"]} == {0: 9, 1: 6, 2: 17}
    assert {row["changes"]: row["uris"] for row in tables["changes"]} == {0: 28, 1: 4}
    assert {row["uri"]: row["state"] for row in tables["dead_and_moved"]} == {
        **dict.fromkeys(
            [f"{A}/dies", f"{A}/gone", f"{B}/to404", "http://nohost.invalid/x"], "dead"
        ),
        **dict.fromkeys([f"{B}/moves", f"{B}/perm308"], "moved"),
    }

    keys = api.get(index="true", datetime="2024-01-08-00:00:00").text.split()
    assert {key for key in keys if len(api.times(key)) > 1} == {
        *(f"{A}/changes", f"{A}/doc/thing", f"{C}/emptied"),
        *(f"{A}/dies", f"{B}/moves"),
    }
    assert [api.get(key=key).status_code for key in (f"{A}/dies", f"{B}/moves")] == [404, 404]
    assert api.get(key=f"{C}/emptied").data == b""
    assert api.get(key=f"{C}/breaks").text.count("\n") == 400
    assert f"{C}/breaks was not read whole" in told["2024-01-14"]
    assert '"x"@en-us' in api.get(key=f"{C}/spaceiri").text
