"""The fields of the search index, and what an entity puts into each."""

import re
import threading
from functools import lru_cache

import tantivy

from app.discover.analysis.records import Record, Status, local_name
from app.discover.fulltext import tokenizer
from app.discover.index import ids

DELETED, FORMER = "!deleted", "<"
"""In the field `exact`: the marker of a deleted entity, and the prefix of a former label."""

_NAMESPACE_WORDS = 4


def _schema() -> tantivy.Schema:
    builder = tantivy.SchemaBuilder()
    builder.add_integer_field("term", indexed=True)
    for name in ("label", "text", "former"):  # `tokenizer` has split these into words already
        builder.add_text_field(name, tokenizer_name="stems", index_option="freq")
    builder.add_text_field("start", tokenizer_name="whitespace", index_option="basic")
    for name in ("exact", "type"):
        builder.add_text_field(name, tokenizer_name="raw", index_option="basic")
    for name in ("member", "repo", "uses"):
        builder.add_integer_field(name, indexed=True)
    builder.add_float_field("weight", fast=True)
    builder.add_bytes_field("record", stored=True)
    return builder.build()


SCHEMA = _schema()
STEMS = (
    tantivy.TextAnalyzerBuilder(tantivy.Tokenizer.whitespace())
    .filter(tantivy.Filter.stemmer("english"))
    .build()
)
_stemming = threading.Lock()


@lru_cache(maxsize=1 << 12)
def stem(word: str) -> str:
    with _stemming:  # the analyser keeps state
        return "".join(STEMS.analyze(word))


def document_of(term: int, data: bytes) -> tantivy.Document:
    record = Record.unpacked(data)
    labels, iris = _tokens(record.labels), [record.uri, *record.members]
    exact = {form for label in record.labels for form in tokenizer.exact(label)}
    for iri in iris:
        local = local_name(iri)
        exact.add(tokenizer.identifier(local))
        if "_" in local and (digits := local.rpartition("_")[2]).isdigit():
            exact.add(tokenizer.identifier(digits))
        exact.update(_namespace_words(iri[: iri.rfind(local)]))
    document = tantivy.Document()
    document.add_integer("term", term)
    document.add_text("label", labels)
    document.add_text("start", labels)
    document.add_text("text", _tokens([record.description or "", record.text]))
    if record.former:
        names = [label for label, _ in record.former]
        document.add_text("former", _tokens(names))
        exact.update(FORMER + tokenizer.exact(label)[0] for label in names)
    if record.status == Status.DELETED:
        exact.add(DELETED)
    for name, values in (("exact", exact), ("type", record.types)):
        for value in values:
            document.add_text(name, value)
    members = map(ids.of, record.members)
    for name, numbers in (("member", members), ("repo", record.repos), ("uses", record.uses)):
        for number in numbers:
            document.add_integer(name, number)
    document.add_float("weight", record.weight)
    shown = record._replace(
        labels=record.labels[: 1 + 5 * bool(record.former)], text="", repos=[], uses=[]
    )
    document.add_bytes("record", shown.as_json())
    return document


def _tokens(texts: list[str]) -> str:
    return " ".join(tokenizer.of_document(" ".join(texts)))


@lru_cache(maxsize=1 << 10)
def _namespace_words(namespace: str) -> list[str]:
    words = re.findall(r"[^\W_]+", namespace)[1:]
    return [tokenizer.namespace(word) for word in words[-_NAMESPACE_WORDS:]]
