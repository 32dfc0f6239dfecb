import bz2
import gzip
import io
import lzma
import os
import random
import subprocess
import sys
import tarfile
import zipfile
from collections import Counter

import pytest

from app.errors import Invalid
from app.rdf.parse import Document
from app.sources.decompression import Budget
from app.sources.members import Gatherer, Source
from app.sources.spool import Spool
from tests import services
from tests.sources.packing import special, tarred, turtle, zipped

FILES = {"a.ttl": ":a :p 1 .", "京都/" + "long/" * 30 + "b.ttl": ":b :p 2 ." * 80, "c.txt": "no"}
WANTED = {name: turtle(text) for name, text in FILES.items() if name != "c.txt"}
PACKERS = {
    "zip": zipped,
    "stored zip": lambda files: zipped(files, zipfile.ZIP_STORED),
    "pax": tarred,
    "gnu": lambda files: tarred(files, tarfile.GNU_FORMAT),
    "ustar": lambda files: tarred(files, tarfile.USTAR_FORMAT),
    "gzip": lambda files: gzip.compress(tarred(files), mtime=0),
    "bzip2": lambda files: bz2.compress(tarred(files)),
    "xz": lambda files: lzma.compress(tarred(files), preset=0),
}
MB = 1 << 20


def unpacked(data, members=100, size=MB):
    """Each member's bytes, or what is wrong with it."""
    with Spool() as spool:
        source = Source(None, Document(io.BytesIO()), io.BytesIO(data))
        found = Gatherer(spool, Budget(members, size)).members(source, is_alone=False)
        return {
            one.inner: str(own)
            if isinstance(own := one.content, Invalid)
            else os.pread(own.descriptor, own.size, own.offset)
            for one in found
        }


@pytest.mark.parametrize("form", PACKERS)
def test_each_format_is_read_within_its_limits(form):
    data = PACKERS[form](FILES)
    assert unpacked(data, members=3) == WANTED
    with pytest.raises(Invalid, match="more members than the limit of 2"):
        unpacked(data, members=2)
    with pytest.raises(Invalid, match="larger than the limit of 700 bytes"):
        unpacked(data, size=700)


@pytest.mark.parametrize("form", PACKERS)
def test_a_damaged_archive_is_refused_and_never_loses_a_member_silently(form):
    chance, whole, outcomes = random.Random(form), PACKERS[form](FILES), Counter()
    for _ in range(400 * int(os.environ.get("EVERWAS_TEST_FUZZ", 1))):
        data = bytearray(whole)
        for _ in range(chance.choice([1, 1, 3])):
            at = chance.randrange(min(len(data), 5000) or 1)
            other = chance.choice([chance.randbytes(1), b"\xff" * 4, b"\0" * 4, b"7777"])
            data[at : chance.choice([at + len(other)] * 6 + [at, len(data)])] = other
        try:
            found = unpacked(bytes(data))
        except Invalid:
            outcomes["refused"] += 1
            continue
        if None in found or any(isinstance(one, str) for one in found.values()):
            outcomes["bad file"] += 1
        elif form in ("pax", "gnu", "ustar"):  # tar has no checksum for content and long names
            assert len(found.get("a.ttl")) == len(WANTED["a.ttl"])
        else:
            assert found == WANTED
    assert outcomes.total() > 40


def test_names_are_only_names():
    names = ["../../up.ttl", "/root.ttl", "./a\\b.ttl", ".git/x.ttl", "__MACOSX/x.ttl"]
    for pack in (zipped, tarred):
        assert set(unpacked(pack(dict.fromkeys(names, "")))) == {"up.ttl", "root.ttl", "a/b.ttl"}
        with pytest.raises(Invalid, match="two members called"):
            unpacked(pack({"a.ttl": "", "./a.ttl": ""}))


@pytest.mark.parametrize(
    ("member", "cause"),
    [
        (special(tarfile.SYMTYPE, linkname="other.ttl"), "a link"),
        (special(tarfile.LNKTYPE, linkname="other.ttl"), "a link"),
        (special(tarfile.GNUTYPE_SPARSE), "sparse"),
        (special(pax_headers={"GNU.sparse.realsize": str(1 << 60)}), "sparse"),
        (special(tarfile.FIFOTYPE), "no ordinary file"),
        (zipped({"a.ttl": ""}), "within an archive"),
        (gzip.compress(gzip.compress(b"# twice")), "within an archive"),
    ],
    ids=range(7),
)
def test_what_is_no_plain_file_is_a_bad_one(member, cause):
    assert cause in unpacked(tarred({"a.ttl": member}))["a.ttl"]


def bombs():
    def header(**fields):
        return special(name="a.nt", **fields).tobuf(tarfile.GNU_FORMAT)

    endless = gzip.compress(bytes(16 * MB)) * 64
    lying = bytearray(zipped({"a.nt": b"#" * 20 * MB}))
    at = lying.rindex(b"PK\x01\x02") + 24
    lying[at : at + 4] = (10).to_bytes(4, "little")
    one = zipped({"a": b""})
    entry = one[one.index(b"PK\x01\x02") : one.index(b"PK\x05\x06")] * 800_000
    crowd = one[:33] + entry + one[-22:-10] + len(entry).to_bytes(4, "little") + one[-6:]
    small = gzip.compress(b"#" * 30 * MB)
    return {
        "expands more than": gzip.compress(header(size=1000 * MB)) + endless,
        "larger than the limit": header(size=1 << 60),
        "header is too long": gzip.compress(header(kind=b"x", size=1000 * MB)) + endless,
        "more members": crowd,
        "more members than": gzip.compress(header(kind=tarfile.DIRTYPE) * 1000) * 1000,
        "Bad CRC": bytes(lying),
        "and then is larger": zipped({f"{n}.nt.gz": small for n in range(200)}),
        "another method": zipped({"a.nt": b"#"}, zipfile.ZIP_BZIP2),
    }


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the cap")
def test_bombs_are_refused_under_a_cap_on_memory_and_processor_time(tmp_path):
    script = """if True:
        import resource, sys
        from tests.sources.test_archives import Invalid, unpacked
        held = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (held + (150 << 20),) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
        for path in sys.argv[1:]:
            try:
                print(unpacked(open(path, "rb").read(), 100_000, 4 << 30))
            except Invalid as error:
                print(error)
    """
    made = bombs()
    for cause, data in made.items():
        (tmp_path / cause).write_bytes(data)
    command = [sys.executable, "-c", script, *(tmp_path / cause for cause in made)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=services.ROOT)

    assert done.returncode == 0, done.stderr
    for cause, answer in zip(made, done.stdout.splitlines(), strict=True):
        assert cause in answer
