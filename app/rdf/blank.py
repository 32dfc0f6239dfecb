"""Labels for blank nodes that do not change unless their structure does.

A structure is a set of statements connected through shared blank nodes. Each is labelled from its
own content and the key of its description. So input that is only relabelled is not a change, an
edit affects one structure, and two descriptions never share a label. A blank node inside a triple
term counts like any other.

The standard labelling, RDFC-1.0, is not used. Its labels depend on the whole graph, so one edit
renumbers unrelated nodes, and pyoxigraph's implementation has no limit on the work that it does.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from hashlib import sha256

from app.rdf import canonical, nquads

_QUOTE = ord('"')  # only a literal has spaces in it
_LABEL = re.compile(rb"(_:[^ ]+)")
_OWN_LABEL = re.compile(rb"_:b[0-9a-f]{24}n[0-9]+")
_STEM = 28  # the length of such a label without its node's number
_CACHE_BYTES = 4 << 20


class _FormCache:
    """Recent canonical forms. Each release of an ontology has mostly the same structures."""

    def __init__(self) -> None:
        self.known: dict[bytes, bytes] = {}
        self._size = 0

    def keep(self, digest: bytes, form: bytes) -> None:
        if len(form) > _CACHE_BYTES // 16:
            return
        if self._size > _CACHE_BYTES:
            self.known, self._size = {}, 0
        self.known[digest] = form
        self._size += len(form) + 100


_form_cache = _FormCache()


def blank_nodes(statement: bytes) -> list[bytes]:
    if statement.rfind(b"_:") == 0:
        return [statement.partition(b" ")[0]]
    terms = nquads.tokens(statement) if _QUOTE in statement else statement.split(b" ")
    return [term for term in terms if term[:2] == b"_:"]


def structures(statements: Iterable[bytes]) -> Iterator[list[bytes]]:
    """Group distinct statements, each with a blank node, into their structures."""
    nodes_of = {statement: blank_nodes(statement) for statement in statements}
    mentions = defaultdict(list)
    for statement, nodes in nodes_of.items():
        for node in nodes:
            mentions[node].append(statement)
    seen: set[bytes] = set()
    for first in nodes_of:
        if first in seen:
            continue
        structure = [first]
        seen.add(first)
        for statement in structure:  # the list grows during the loop
            for node in nodes_of[statement]:
                for neighbour in mentions.pop(node, ()):
                    if neighbour not in seen:
                        seen.add(neighbour)
                        structure.append(neighbour)
        yield structure


def canonical_form(structure: Sequence[bytes]) -> bytes:
    """The structure as sorted N-Quads with its nodes called `_:0`, `_:1` and so on."""
    # Parsers invent labels, so the cache key is the text between them and how they repeat.
    parts = _LABEL.split(b"\n".join(structure))
    labels = parts[1::2]
    last = {label: position for position, label in enumerate(labels)}
    digest = sha256(b"%r%s" % ([last[one] for one in labels], b"_:x".join(parts[::2]))).digest()
    if (form := _form_cache.known.get(digest)) is None:
        rows = [nquads.tokens(statement) for statement in structure]
        form = _canonical_form(rows)
        # Do not cache it if a literal or an IRI has text like a label, which the digest omits.
        if len(labels) == sum(nquads.is_blank(term) for row in rows for term in row):
            _form_cache.keep(digest, form)
    return form


def _canonical_form(rows: list[Sequence[bytes]]) -> bytes:
    numbers: dict[bytes, int] = {}
    edges = []
    for row in rows:
        own = list(dict.fromkeys(filter(nquads.is_blank, row)))
        shape = b" ".join(b"_:%d" % own.index(term) if term in own else term for term in row)
        nodes = tuple(numbers.setdefault(node, len(numbers)) for node in own)
        edges.append(canonical.Edge(shape, nodes))
    names = list(numbers)
    ranked = canonical.order(len(names), edges)
    labels = {names[node]: b"_:%d" % rank for rank, node in enumerate(ranked)}
    return nquads.join(sorted(nquads.statement(*(labels.get(t, t) for t in row)) for row in rows))


def label(key: str, forms: Iterable[bytes]) -> Iterator[bytes]:
    """Yield the labelled statements of a description's structures, from their canonical forms."""
    for form, copies in Counter(forms).items():
        rows = [nquads.tokens(statement) for statement in nquads.lines(form)]
        for stem in stems(key, form, copies):
            for row in rows:
                yield nquads.statement(*(stem + t[2:] if nquads.is_blank(t) else t for t in row))


def stems(key: str, form: bytes, copies: int) -> Iterator[bytes]:
    """Yield the prefix of the labels for each copy of a structure that a description has."""
    content = sha256(key.encode() + b"\n" + form)
    for copy in range(copies):
        digest = content.copy()
        digest.update(b"%d" % copy)
        yield b"_:b%sn" % digest.hexdigest()[:24].encode()


def is_own(node: bytes) -> bool:
    """Whether a blank node's label has the form of those that `label` makes."""
    return _OWN_LABEL.fullmatch(node) is not None


def stem_of(node: bytes) -> bytes:
    return node[:_STEM]


def labelled_form(structure: Iterable[bytes]) -> bytes | None:
    """The form from which `label` made these statements. None if it cannot have made them."""
    rows = [nquads.tokens(statement) for statement in structure]
    nodes = {term for row in rows for term in row if nquads.is_blank(term)}
    if not all(map(is_own, nodes)) or len(set(map(stem_of, nodes))) != 1:
        return None
    numbered = ((b"_:" + t[_STEM:] if t in nodes else t for t in row) for row in rows)
    return nquads.join(sorted(nquads.statement(*row) for row in numbered))


def normalise(key: str, statements: Iterable[bytes]) -> bytes:
    """A description as the archive keeps it: relabelled, distinct, sorted N-Quads."""
    ground: list[bytes] = []
    blank: list[bytes] = []
    for statement in dict.fromkeys(statements):
        (blank if nquads.has_blank_node(statement) else ground).append(statement)
    ground += label(key, map(canonical_form, structures(blank)))
    return nquads.join(sorted(ground))


def pruned(statements: Sequence[bytes], predicates: Collection[bytes]) -> list[bytes]:
    """Remove these predicates from structures, with the blank nodes that they lead to.

    The ignored statements then do not affect the labels of the rest.
    """
    rows = {one: nquads.terms(one) for one in statements if nquads.has_blank_node(one)}
    about = defaultdict(list)
    for statement, (subject, *_) in rows.items():
        about[subject].append(statement)
    skipped = [one for one, row in rows.items() if row[1] in predicates]
    for one in skipped:  # the list grows during the loop
        skipped += about.pop(rows[one][2], []) if nquads.is_blank(rows[one][2]) else []
    gone = set(skipped)
    return [one for one in statements if one not in gone]
