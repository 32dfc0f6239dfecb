import re
from collections import defaultdict

import pyoxigraph as ox
import pytest

from app import times
from app.archive.dumps.imports import Import, Options
from tests import services
from tests.clients.conftest import node
from tests.support import EX, PREFIXES, day, document, push

pytestmark = pytest.mark.slow

VERSION_OF = "http://purl.org/dc/terms/isVersionOf"


def imported(live, releases):
    """Returns the triples of the last, by subject."""
    with Import(live.archive, live.repo, Options()) as run:
        for time, text in releases:
            run.add(document(text, "ttl"), time)
        run.store()
    newest = defaultdict(set)
    for quad in ox.parse(releases[-1][1], ox.RdfFormat.TURTLE):
        newest[quad.subject.value].add(quad.triple)
    return newest


def follow(live, *options):
    """Each member's resource and triples, in the order in which they were printed."""
    versions = []
    for block in re.split(r"\n\n+", node("ldes-client", *options, f"{live.url}/ldes?span=all")):
        if quads := list(ox.parse(block, ox.RdfFormat.N_QUADS)):
            (own,) = (quad for quad in quads if quad.predicate.value == VERSION_OF)
            triples = {quad.triple for quad in quads if quad.graph_name == own.subject}
            versions.append((own.object.value, triples))
    return versions


def replica(versions):
    return {resource: triples for resource, triples in dict(versions).items() if triples}


def check_following_and_resuming(live, newest, saved):
    resuming = ("-o", "ascending", "--save", saved)
    assert replica(follow(live, *resuming)) == newest

    before = live.requests_logged()
    assert follow(live, *resuming) == []
    assert 0 < live.requests_logged() - before <= 3
    return resuming


def test_it_ends_on_the_newest_versions_and_resumes_with_only_what_is_new(live, tmp_path):
    def release(number):
        return PREFIXES + "".join(f':r{n} :p "{number}" .' for n in range(number, 110 + number))

    newest = imported(live, [(day(number), release(number)) for number in (1, 2, 3)])
    resuming = check_following_and_resuming(live, newest, tmp_path / "saved")
    latest = follow(live, "--last-version-only")
    assert (replica(latest), len(latest)) == (newest, 112)

    newest = imported(live, [(day(number), release(number)) for number in (4, 5)])
    push(live.archive, live.repo, ":new :p :o .", key=f"{EX}new")
    news = follow(live, *resuming)
    assert (news.pop()[0], len(news)) == (f"{EX}new", 222)
    assert replica(news) == newest


def test_it_ends_on_the_newest_of_several_releases_of_schema_org(live, tmp_path):
    """The data is the Schema.org community's, under CC BY-SA 3.0."""
    files = sorted(services.unpack("schemaorg.tar.xz", tmp_path).glob("schemaorg/*.nt"))[:4]
    newest = imported(live, [(times.parse_time(one.name[:10]), one.read_bytes()) for one in files])

    check_following_and_resuming(live, newest, tmp_path / "saved")
