"""Keyword search for entities. What is typed is only ever words, never a query language."""

import json
import re
from dataclasses import dataclass
from itertools import islice

from tantivy import Occur, Query

from app.archive.store import Archive
from app.discover import searchcopy, state, words
from app.discover.entities import ANY
from app.discover.searchcopy import SCHEMA

PAGE_SIZE, MAX_PAGE = 10, 100

_LABEL_BOOST = 3.0
_EXACT = (1e3, 1e4, 1e5)  # so far above relevance and rank that these always come first
_MAX_WORDS = 20
_SNIPPET = 240


@dataclass(frozen=True)
class Hit:
    uri: str
    label: str
    description: str | None
    snippet: str
    types: list[str]
    aliases: list[str]
    score: float


def _term(field: str, value: str | int) -> Query:
    return Query.term_query(SCHEMA, field, value, "freq" if field in ("label", "text") else "basic")


def _any(*queries: Query) -> Query:
    return Query.boolean_query([(Occur.Should, query) for query in queries])


def search(
    archive: Archive,
    text: str,
    *,
    type_iri: str | None = None,
    repo_id: int | None = None,
    page: int = 1,
) -> tuple[list[Hit], bool]:
    """A page of hits, and whether there are more."""
    text = text[:1000]
    wanted = dict(islice(words.of_query(text).items(), _MAX_WORDS))
    now = state.current(archive.database)
    searcher, position = searchcopy.of(archive).searcher(now)
    filters = [
        (Occur.Must, Query.const_score_query(_term(field, value), 0))
        for field, value in (("type", type_iri), ("repo", repo_id))
        if value
    ]
    # After a withdrawal, and until the copy is made anew, nothing that the repository touched is
    # shown, and scores use neither word statistics nor ranks.
    is_tainted = position.clean < now.withdrawn
    if is_tainted:
        with archive.database.read() as connection:
            filters += [
                (Occur.MustNot, _term("uses", n))
                for n in (ANY, *state.withdrawn_since(connection, position.clean))
            ]

    def scored(query: Query, boost: float) -> Query:
        return (
            Query.const_score_query(query, boost) if is_tainted else Query.boost_query(query, boost)
        )

    def anywhere(word: str) -> Query:
        return _any(scored(_term("label", word), _LABEL_BOOST), scored(_term("text", word), 1))

    each = [
        anywhere(word)
        if parts == [word]
        else _any(anywhere(word), Query.boolean_query([(Occur.Must, anywhere(p)) for p in parts]))
        for word, parts in wanted.items()
    ]
    exact = [
        Query.const_score_query(_term("exact", form), score)
        for form, score in zip(words.exact(text), _EXACT, strict=True)
    ]
    start = (page - 1) * PAGE_SIZE
    for occur in (Occur.Must, Occur.Should)[: 1 + (len(wanted) > 1)]:  # all words, or else any
        matching = _any(*exact, Query.boolean_query([(occur, query) for query in each]))
        query = Query.boolean_query([(Occur.Must, matching), *filters])
        hits = searcher.search(
            query,
            start + PAGE_SIZE + 1,
            count=False,
            weight_by_field=None if is_tainted else "weight",
        ).hits
        if hits:
            break
    found = [
        _hit(searcher.doc(address)["record"][0], score, list(wanted))
        for score, address in hits[start:][:PAGE_SIZE]
    ]
    return found, len(hits) > start + PAGE_SIZE and page < MAX_PAGE


def _hit(data: bytes, score: float, wanted: list[str]) -> Hit:
    record = json.loads(data)
    description = record["description"]
    snippet = _snippet(description or "", wanted)
    return Hit(
        record["uri"],
        record["labels"][0],
        description,
        snippet,
        record["types"],
        record["aliases"],
        round(score, 4),
    )


def _snippet(description: str, wanted: list[str]) -> str:
    """Around the first of the words, if that is not at the start anyway."""
    if len(description) <= _SNIPPET:
        return description
    found = re.search("|".join(map(re.escape, wanted)), description, re.IGNORECASE)
    start = (
        description.rfind(" ", 0, found.start() - 60) + 1 if found and found.end() > _SNIPPET else 0
    )
    rest = description[start:]
    return "…" * (start > 0) + rest[:_SNIPPET] + "…" * (len(rest) > _SNIPPET)
