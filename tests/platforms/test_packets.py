"""Values that are larger than MariaDB's max_allowed_packet."""

import random
from dataclasses import replace

import pytest
import sqlalchemy as sa

from app.archive.storage.archive import Archive
from app.discover.index.tables import conclusion
from app.errors import TooLarge
from app.fetch import cache
from app.monitor import profile_parts, profiles, reports, triples
from app.monitor.tables import profile_part
from tests import services
from tests.monitor.conftest import Monitored
from tests.support import EX, load, sqlite_only

pytestmark = sqlite_only


def noise(seed, size):
    return random.Random(seed).randbytes(size // 2).hex()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    mariadb = services.OwnMariaDB(tmp_path_factory.mktemp("db") / "own", "--max-allowed-packet=4M")
    mariadb.start()
    yield mariadb
    mariadb.kill()


@pytest.fixture
def small_packets(server, monkeypatch, empty):
    monkeypatch.setattr(services, "MARIADB", server.url)
    return lambda: empty("mariadb")


@pytest.fixture(params=["sqlite", "small packets"])
def settings(request, settings, small_packets):
    if request.param == "sqlite":
        return settings
    return replace(settings, database_url=small_packets().database_url)


def large_values(settings):
    with Archive(settings) as archive, archive.database.read() as connection:
        return len(set(connection.scalars(sa.select(profile_part.c.hash))))


@pytest.mark.slow
def test_a_large_literal_is_monitored_and_restored(settings, everwas, repo, web, small_packets):
    site, (old, new) = web.site(), (noise(seed, 3 << 20) for seed in (1, 2))
    uri = site.serve("/a", f':A :p "{old}" .')
    profile = Monitored(everwas, repo, uri, "--single-valued", f"{EX}p")
    assert profile.update() == {"new": [old]}
    assert profile.update() == {}
    site.serve("/a", f':A :p "{new}" .')
    assert profile.update() == {"changed": [f"{old} {new}"]}
    everwas("index")

    backup = everwas("backup", "-").stdout_bytes
    everwas("restore", "-", stdin=backup, on=(restored := small_packets()))
    with Archive(restored) as archive, archive.database.read() as connection:
        (found,) = profiles.matching(connection)
        (change,) = reports.get(connection, found, None).findings
    assert [change.old.split(b'"')[1], change.text.split(b'"')[1]] == [old.encode(), new.encode()]
    everwas("profile", "remove", repo, uri)
    assert (large_values(restored), large_values(settings)) == (2, 0)


@pytest.mark.slow
def test_a_large_expansion_is_kept_and_replaced(settings, archive, repo):
    profile = profiles.add(archive, repo, f"{EX}a", profiles.Options())
    for size in (6 << 20, 3 << 20, 10):
        expansion = {"steps": [noise(size, size)]}
        with archive.database.write() as connection:
            profile_parts.save_expansion(connection, profile.id, expansion)
            assert profile_parts.expansion(connection, profile.id) == expansion
    assert large_values(settings) == 0


@pytest.mark.slow
@pytest.mark.parametrize("settings", ["sqlite"], indirect=True)
def test_a_backup_that_has_large_values_whole_is_restored(
    archive, everwas, repo, web, small_packets, monkeypatch
):
    literal, expansion = noise(1, 3 << 20), {"steps": [noise(2, 6 << 20)]}
    profile = Monitored(everwas, repo, web.site().serve("/a", f':A :p "{literal}" .'))
    with monkeypatch.context() as patch:
        patch.setattr(profile_parts, "_SIZE", 1 << 30)
        profile.update()
        with archive.database.write() as connection:
            profile_parts.save_expansion(connection, profile.id, expansion)
    backup = everwas("backup", "-").stdout_bytes
    everwas("restore", "-", stdin=backup, on=(restored := small_packets()))

    with Archive(restored) as other, other.database.read() as connection:
        (known,) = triples.load(connection, *profiles.matching(connection))
        assert known.text.split(b'"')[1] == literal.encode()
        assert profile_parts.expansion(connection, profile.id) == expansion


@pytest.mark.slow
def test_a_large_ontology_is_indexed_whole(archive, everwas, repo):
    within = "<http://www.w3.org/2000/01/rdf-schema#subClassOf>"
    names = [f":c{noise(n, 1500)}" for n in range(1500)]
    many = " , ".join(names)
    everwas("repo", "edit", repo, "--trusted")
    load(archive, repo, f":A {within} {many} , :z . :z {within} :C .")
    everwas("index")
    with archive.database.read() as connection:
        assert f"<{EX}C>" in str(connection.scalars(sa.select(conclusion.c.statements)).all())


@pytest.mark.slow
def test_a_context_that_is_too_large_is_only_not_cached(archive):
    cache.put(archive.database, "large", cache.Copy(EX, noise(1, 6 << 20).encode()))
    assert cache.get(archive.database, "large") is None


def test_options_that_would_not_fit_are_refused(backend):
    with pytest.raises(TooLarge, match="properties"):
        profiles.Options(ignore=[EX + "p" * 10_000] * 100).check()
