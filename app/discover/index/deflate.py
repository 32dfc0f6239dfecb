"""Deflate for the index's small values, which are too short to compress without a dictionary.

Changing the dictionary or the window needs a migration that empties the index.
"""

import zlib

_DICTIONARY = (
    b"<http://purl.obolibrary.org/obo/IAO_0000115> <http://www.w3.org/2004/02/skos/core#prefLabel> "
    b'<http://purl.org/dc/terms/> <http://xmlns.com/foaf/0.1/> <http://schema.org/> "@en .\n'
    b"^^<http://www.w3.org/2001/XMLSchema#> <http://www.w3.org/2002/07/owl#Class> .\n"
    b"<http://www.w3.org/2000/01/rdf-schema#comment> <http://www.w3.org/2000/01/rdf-schema#label> "
    b'<http://www.w3.org/1999/02/22-rdf-syntax-ns#type> <https://www.org/ ["http://'
)
_WINDOW = -12  # raw, and small enough to be set up quickly


def pack(data: bytes) -> bytes:
    packer = zlib.compressobj(6, zlib.DEFLATED, _WINDOW, 4, zdict=_DICTIONARY)
    return packer.compress(data) + packer.flush()


def unpack(data: bytes) -> bytes:
    return zlib.decompressobj(_WINDOW, _DICTIONARY).decompress(data)
