"""What is collected while a file is parsed: samples for comparing it, and its version metadata."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple
from zlib import crc32

from app.rdf import nquads
from app.sources import dates, names

_SAMPLE = 256
_ALL = 1 << 32
_MAX_SUBJECTS = 200  # to keep metadata for, since each term of a thesaurus may have a date

_BLANK = re.compile(rb"_:[^ \n]+")
_OWL, _DCT = b"http://www.w3.org/2002/07/owl#", b"http://purl.org/dc/terms/"
_OBO_DATE = b"http://www.geneontology.org/formats/oboInOwl#hasDate"
_DATING = ["owl:versionIRI"], ["owl:versionInfo"], ["dct:issued", "dct:modified"], ["OBO's date"]
_HEADER = re.compile(
    rb"^(\S+) (?:<%sversionIRI>|<http://www.w3.org/1999/02/22-rdf-syntax-ns#type> <(?:%sOntology"
    rb"|http://www.w3.org/2004/02/skos/core#ConceptScheme|http://rdfs.org/ns/void#Dataset"
    rb"|http://www.w3.org/ns/dcat#(?:Dataset|Catalog))>)" % (_OWL, _OWL),
    re.MULTILINE,
)
_FACT = re.compile(
    rb"^(\S+) <(?:%s(versionIRI|versionInfo)|%s(issued|modified)|%s)> "
    rb'[<"]([^">\n]{1,200})[">]' % (_OWL, _DCT, _OBO_DATE),
    re.MULTILINE,
)
_SIGN_OF_A_FACT = re.compile(rb"owl#version|/terms/(?:issued|modified)>|#hasDate>")
_SIGN_OF_A_HEADER = re.compile(rb"#(?:versionIRI|Ontology|ConceptScheme|Dataset|Catalog)>")
_VERSION = re.compile(r"(?<![A-Za-z\d])v?\d[\w.-]*")


@dataclass(slots=True)
class Sample:
    """A sample of a set: the hashes below a bound, which is lowered as the set grows."""

    hashes: set[int] = field(default_factory=set)
    bound: int = _ALL

    def add(self, hashes: Iterable[int]) -> None:
        self.hashes.update(filter(self.bound.__gt__, hashes))
        if len(self.hashes) > _SAMPLE:
            *kept, self.bound = sorted(self.hashes)[: _SAMPLE + 1]
            self.hashes = set(kept)

    def shares(self, other: "Sample") -> tuple[float, float]:
        """Estimate the overlap of two sets, as a share of the larger and of the smaller."""
        bound, both = min(self.bound, other.bound), len(self.hashes & other.hashes)
        less, more = sorted(sum(map(bound.__gt__, one.hashes)) for one in (self, other))
        return both / (more or 1), both / (less or 1)

    @classmethod
    def union(cls, samples: list["Sample"]) -> "Sample":
        if len(samples) == 1:
            return samples[0]
        whole = cls(bound=min((one.bound for one in samples), default=_ALL))
        whole.add(value for one in samples for value in one.hashes)
        return whole


class Edition(NamedTuple):
    """The date and version name that a file's metadata gives to its ontology or dataset."""

    subject: bytes
    time: datetime | None
    origin: str
    name: str | None


@dataclass(slots=True)
class Survey:
    by_graph: bool = False
    statements: Sample = field(default_factory=Sample)
    keys: Sample = field(default_factory=Sample)
    digest: int = 0
    """The same for the same statements, whatever their order and the labels of blank nodes."""
    has_blank_nodes: bool = False
    headers: tuple[bytes, ...] = ()
    facts: dict[bytes, dict[str, list[str]]] = field(default_factory=dict)

    def see(self, statements: list[bytes]) -> None:
        text = b"\n".join(statements)
        if _SIGN_OF_A_HEADER.search(text):
            self.headers = tuple(dict.fromkeys([*self.headers, *_HEADER.findall(text)]))
            self.headers = self.headers[:_MAX_SUBJECTS]
        if _SIGN_OF_A_FACT.search(text):
            self._note_facts(text)
        if b"_:" in text:
            self.has_blank_nodes = True
            statements = _BLANK.sub(b"_:", text).split(b"\n")
        hashes = list(map(crc32, statements))
        self.digest += sum(hashes)
        self.statements.add(hashes)
        if self.by_graph:
            keys = {nquads.terms(one)[3] for one in statements}
        else:
            keys = {one.partition(b" ")[0] for one in statements}
        self.keys.add(map(crc32, keys - {b"_:"}))

    def _note_facts(self, text: bytes) -> None:
        for subject, owl, dct, value in _FACT.findall(text):
            if len(self.facts) < _MAX_SUBJECTS or subject in self.headers:
                own = self.facts.setdefault(subject, defaultdict(list))
                name = f"owl:{owl.decode()}" if owl else f"dct:{dct.decode()}"
                values = own[name if owl or dct else "OBO's date"]
                values[:] = sorted({*values, value.decode(errors="replace")})[-_MAX_SUBJECTS:]

    def edition(self) -> Edition | None:
        """The edition of the file's ontology or dataset. None unless exactly one is found."""
        subjects = [one for one in self.headers or self.facts if one in self.facts]
        versioned = [one for one in subjects if "owl:versionIRI" in self.facts[one]]
        if len(subjects := versioned or subjects) != 1:
            return None
        facts = self.facts[subjects[0]]
        # Some keep the day of the first release as `issued`, and others a stale `modified`.
        for properties in _DATING:
            stated = [(dates.in_text(v), one) for one in properties for v in facts.get(one, ())]
            if found := [(time, origin) for time, origin in stated if time]:
                return Edition(subjects[0], *max(found), _name(facts))
        return Edition(subjects[0], None, "", _name(facts))


def _name(facts: dict[str, list[str]]) -> str | None:
    for info in facts.get("owl:versionInfo", ()):
        if len(info) <= 40 and "\\" not in info and _VERSION.search(info):  # a version, not prose
            return names.shown(info.strip())
    for iri in facts.get("owl:versionIRI", ()):
        if versions := _VERSION.findall(names.stem(iri.split("/", 3)[-1])):
            return str(versions[-1])
    return None
