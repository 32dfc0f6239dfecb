"""Compressing and decompressing blobs. The meaning of a codec's number never changes.

A description is a few hundred bytes, too few to compress alone. So the codec is deflate with a
preset dictionary of text that is likely to recur: the repository's dictionary and, for a delta, the
state that it applies to. It is not zstd, because deflate's frames have less overhead.
"""

import zlib
from dataclasses import dataclass

PRIMED_DEFLATE = 1

_WINDOW = 32 * 1024
_OWN_KEY = b"\x01"  # canonical N-Quads has no raw control character but the line feed

# The dictionary of a repository that has not trained its own. Part of the codec: never edit it.
_STARTER = (
    b"<http://www.wikidata.org/entity/Q<http://dbpedia.org/ontology/<http://dbpedia.org/resource/"
    b"<http://www.w3.org/ns/prov#<http://www.w3.org/ns/dcat#<http://purl.org/dc/elements/1.1/"
    b"<https://schema.org/description> <http://schema.org/name> <http://xmlns.com/foaf/0.1/name> "
    b"<http://purl.org/dc/terms/modified> <http://purl.org/dc/terms/title> "
    b"<http://www.w3.org/2004/02/skos/core#prefLabel> <http://www.w3.org/2002/07/owl#sameAs> "
    b'"^^<http://www.w3.org/2001/XMLSchema#dateTime> .\n'
    b'"^^<http://www.w3.org/2001/XMLSchema#decimal> .\n'
    b'"^^<http://www.w3.org/2001/XMLSchema#integer> .\n'
    b"\x01 <http://www.w3.org/2000/01/rdf-schema#subClassOf> <http://\n"
    b'\x01 <http://www.w3.org/2000/01/rdf-schema#comment> "The "@en .\n'
    b'\x01 <http://www.w3.org/2000/01/rdf-schema#label> ""@en .\n'
    b"\x01 <http://www.w3.org/1999/02/22-rdf-syntax-ns#type> <http://"
)


class Undecodable(Exception):
    pass


@dataclass(frozen=True, slots=True)
class Blob:
    codec: int
    dictionary_id: int | None
    data: bytes


def without_key(text: bytes, key: str) -> bytes:
    return text.replace(b"<%s>" % key.encode(), _OWN_KEY)


def pack(text: bytes, key: str, previous: bytes, dictionary: bytes | None) -> bytes:
    return _packed(_deflater(text, key, previous, dictionary), text, key)


class Packer:
    """Runs `pack` on many texts. Copying a compressor is faster than loading a dictionary again."""

    def __init__(self, dictionary: bytes | None) -> None:
        self._dictionary = dictionary
        self._primed: zlib._Compress | None = None
        self._count = 0

    def pack(self, text: bytes, key: str, previous: bytes) -> bytes:
        self._count += 1
        if previous or len(text) >= _WINDOW or self._count < 4:
            return pack(text, key, previous, self._dictionary)
        self._primed = self._primed or _deflater(text, key, previous, self._dictionary)
        return _packed(self._primed.copy(), text, key)


def _deflater(text: bytes, key: str, previous: bytes, dictionary: bytes | None) -> "zlib._Compress":
    level = 9 if len(text) < _WINDOW else 6
    return zlib.compressobj(level, wbits=-zlib.MAX_WBITS, zdict=_primer(key, previous, dictionary))


def _packed(deflate: "zlib._Compress", text: bytes, key: str) -> bytes:
    return deflate.compress(without_key(text, key)) + deflate.flush()


def unpack(blob: Blob, key: str, previous: bytes, dictionary: bytes | None) -> bytes:
    if blob.codec != PRIMED_DEFLATE:
        raise Undecodable(f"names the unknown codec {blob.codec}")
    inflate = zlib.decompressobj(wbits=-zlib.MAX_WBITS, zdict=_primer(key, previous, dictionary))
    try:
        return inflate.decompress(blob.data).replace(_OWN_KEY, b"<%s>" % key.encode())
    except (zlib.error, TypeError) as error:
        raise Undecodable("cannot be decompressed") from error


def _primer(key: str, previous: bytes, dictionary: bytes | None) -> bytes:
    return ((dictionary or _STARTER) + without_key(previous[-_WINDOW:], key))[-_WINDOW:]
