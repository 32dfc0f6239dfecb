"""Keyword search for entities. The input is always taken as words, never as a query language."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

import sqlalchemy as sa
from tantivy import DocAddress, Occur, Query, Searcher

from app.archive.storage.archive import Archive
from app.archive.storage.tables import prefix, repo
from app.discover.analysis import sameas
from app.discover.analysis.entities import ANY
from app.discover.analysis.records import Past, Record, Status
from app.discover.fulltext import tantivy_index, tokenizer
from app.discover.fulltext.fields import DELETED, FORMER, SCHEMA, stem
from app.discover.index import ids, state
from app.rdf import prefixes
from app.rdf.prefixed_names import Names

PAGE_SIZE, MAX_PAGE = 10, 100

_BOOSTS = {"label": 3.0, "text": 1.0, "former": 1.0}
# Scores for exact matches. Each is so far above relevance, rank and the previous score that its
# matches come first.
_WORD_AS_NAME, _EXACT_FORMER, _EXACT = 100.0, 200.0, (1e3, 1e4, 1e5)
_IDENTIFIER, _IRI = 1e7, 1e9
_MAX_WORDS, _MAX_COMPLETIONS, _MAX_DECLARED = 20, 50, 20
_SNIPPET = 240
_NAME = re.compile(r"(?:([^\W\d][\w.-]*):)?([^\s/#:]+)")
_SPACED = re.compile(r"[A-Za-z]+ \d{5,}")  # RO 0002131
_PARTIAL_IDENTIFIER = re.compile(r"[A-Za-z]+[:_]\d+")
_SITE_AND_NAME = re.compile(r"([A-Za-z][\w-]*)\.[A-Za-z]{2,} +(\w+)")  # schema.org Person
_WITHOUT_SCHEME = re.compile(r"[\w-]+(\.[\w-]+)+/\S+")


@dataclass(frozen=True)
class Hit:
    uri: str
    label: str
    description: str | None
    snippet: str
    types: list[str]
    aliases: list[str]
    score: float
    status: Status = Status.CURRENT
    replacements: list[str] = field(default_factory=list)
    former_label: str | None = None
    """The former label by which the entity was found, if it was found by one."""
    past: Past | None = None
    """Where that label, or the entity if it is deleted, last appeared."""


def _term(field: str, value: str | int) -> Query:
    return Query.term_query(SCHEMA, field, value, "freq" if field in _BOOSTS else "basic")


def _any(*queries: Query) -> Query:
    return Query.boolean_query([(Occur.Should, query) for query in queries])


def _all(*queries: Query) -> Query:
    return Query.boolean_query([(Occur.Must, query) for query in queries])


def search(
    archive: Archive,
    text: str,
    *,
    type_iri: str | None = None,
    repo_id: int | None = None,
    page: int = 1,
    history: bool = False,
) -> tuple[list[Hit], bool]:
    """A page of hits, and whether there are more.

    With `history`, deleted entities and former labels are searched too.
    """
    now = state.current(archive.database)
    filters = [
        (Occur.Must, Query.const_score_query(_term(field, value), 0))
        for field, value in (("type", type_iri), ("repo", repo_id))
        if value
    ]
    work = partial(_search, archive, text[:1000], filters, page, history, now)
    return tantivy_index.of(archive).read(now, work)


def _search(
    archive: Archive,
    text: str,
    given: list[tuple[Occur, Query]],
    page: int,
    history: bool,
    now: state.State,
    searcher: Searcher,
    position: tantivy_index.Position,
) -> tuple[list[Hit], bool]:
    wanted, filters = dict(islice(tokenizer.of_query(text).items(), _MAX_WORDS)), [*given]
    if not history and searcher.doc_freq("exact", DELETED):
        filters.append((Occur.MustNot, _term("exact", DELETED)))
    # From a withdrawal until the search index is rebuilt, entities that the withdrawn repository
    # contributed to are hidden, and scores use neither word statistics nor ranks.
    is_tainted = position.clean < now.withdrawn
    if is_tainted:
        with archive.database.read() as connection:
            withdrawn = state.withdrawn_since(connection, position.clean)
        filters += [(Occur.MustNot, _term("uses", number)) for number in (ANY, *withdrawn)]
    queries = _Queries(searcher, wanted, history, is_tainted)
    exact = [
        Query.const_score_query(query, score)
        for query, score in _exact(archive, searcher, text, history)
    ]

    def best(
        matching: Query, count: int, *more: tuple[Occur, Query]
    ) -> list[tuple[float, DocAddress]]:
        clauses = [*filters, *more]
        query = Query.boolean_query([(Occur.Must, matching), *clauses]) if clauses else matching
        weight = None if is_tainted else "weight"
        return searcher.search(query, count, count=False, weight_by_field=weight).hits

    start = (page - 1) * PAGE_SIZE
    enough, whole = start + PAGE_SIZE + 1, _any(*exact, _all(*queries.each))
    hits = best(whole, enough)
    if len(hits) < enough and (completions := queries.completions(text)):
        hits += best(_any(*completions), enough - len(hits), (Occur.MustNot, whole))
    if not hits and len(wanted) > 1:
        hits = best(_any(*queries.each), enough)
    found = []
    for score, address in hits[start:][:PAGE_SIZE]:
        record = Record.from_json(searcher.doc(address)["record"][0])
        found.append(_hit(record, score, text, list(wanted), history))
    return found, len(hits) == enough and page < MAX_PAGE


class _Queries:
    def __init__(
        self, searcher: Searcher, wanted: dict[str, list[str]], history: bool, is_tainted: bool
    ) -> None:
        self._searcher, self._wanted, self._is_tainted = searcher, wanted, is_tainted
        self._fields = [name for name in _BOOSTS if history or name != "former"]
        self.each = [
            self._anywhere(word)
            if parts == [word]
            else _any(self._anywhere(word), _all(*map(self._anywhere, parts)))
            for word, parts in wanted.items()
        ]

    def _scored(self, query: Query, boost: float) -> Query:
        if self._is_tainted:
            return Query.const_score_query(query, boost)
        return query if boost == 1 else Query.boost_query(query, boost)

    def _anywhere(self, word: str) -> Query:
        root = stem(word)
        return _any(*(self._scored(_term(name, root), _BOOSTS[name]) for name in self._fields))

    def completions(self, text: str) -> list[Query]:
        """Queries that take the last word, or an identifier, as a prefix."""
        found = [_all(*self.each[:-1], last)] if (last := self._last_as_prefix()) else []
        if _PARTIAL_IDENTIFIER.fullmatch(name := text.strip()):
            longer = self._searcher.terms_with_prefix(
                "exact", tokenizer.identifier(name), limit=_MAX_COMPLETIONS
            )
            found += [Query.const_score_query(_term("exact", one), 1) for one, _ in longer]
        return found

    def _last_as_prefix(self) -> Query | None:
        """A query for the words that begin with the last word. None if there are none."""
        start = next(reversed(self._wanted), "")
        if len(start) < 2:
            return None
        root, found = stem(start), []
        for name in self._fields:
            field = "start" if name == "label" else name
            longer = self._searcher.terms_with_prefix(field, start, limit=_MAX_COMPLETIONS)
            if terms := [_term(field, word) for word, _ in longer if word not in (start, root)]:
                found.append(Query.const_score_query(_any(*terms), _BOOSTS[name] / 100))
        return _any(*found) if found else None


def _exact(
    archive: Archive, searcher: Searcher, text: str, history: bool
) -> Iterator[tuple[Query, float]]:
    forms = dict(zip(tokenizer.exact(text), _EXACT, strict=True))
    if history:
        forms[FORMER + tokenizer.exact(text)[0]] = _EXACT_FORMER
    name = text.strip().removeprefix("<").removesuffix(">")
    if _SPACED.fullmatch(name):
        name = name.replace(" ", ":")
    elif _WITHOUT_SCHEME.fullmatch(name):
        name = f"http://{name}"
    elif match := _SITE_AND_NAME.fullmatch(name):
        name = f"{match[1].lower()}:{match[2]}"
    if match := _NAME.fullmatch(name):
        is_word = match[1] is None and (name.isalpha() or name.isdigit())
        forms[tokenizer.identifier(name)] = _WORD_AS_NAME if is_word else _IDENTIFIER
        if match[1]:  # gist:Person also matches Person in any namespace with the word "gist"
            ends = tokenizer.namespace(match[1]), tokenizer.identifier(match[2])
            yield _all(*(_term("exact", one) for one in ends)), _IDENTIFIER
    # Each alternative slows the search for a common word, even if it matches nothing.
    yield from (
        (_term("exact", one), forms[one]) for one in forms if searcher.doc_freq("exact", one)
    )
    if ":" in name and not any(map(str.isspace, name)):
        for position, iri in enumerate(_expansions(archive, name), 1):
            yield _any(_term("term", ids.of(iri)), _term("member", ids.of(iri))), _IRI / position


def _expansions(archive: Archive, name: str) -> list[str]:
    """The IRIs that a name may stand for, the likeliest first.

    Anyone can declare a prefix, so its customary namespace comes before the declared ones.
    """
    found = Names().meanings(name)
    start, _, local = name.partition(":")
    if not local.startswith("//") and start not in prefixes.PREFIXES and start.isascii():
        query = sa.select(prefix.c.namespace).join(repo, repo.c.id == prefix.c.repo_id)
        query = query.where(state.IS_PUBLIC, prefix.c.name == start[:64]).order_by(repo.c.id)
        found += [one + local for one in archive.database.scalars(query.limit(_MAX_DECLARED))]
    return list(dict.fromkeys([*found, *map(sameas.twin_of, found)]))


def _hit(record: Record, score: float, text: str, wanted: list[str], history: bool) -> Hit:
    label, past = _found_by(record, text, wanted) if history and record.former else (None, None)
    return Hit(
        record.uri,
        record.labels[0],
        record.description,
        _snippet(record.description or "", wanted),
        record.types,
        [*record.members, *record.linked],
        round(score, 4),
        Status(record.status),
        [*record.replacements],
        label,
        record.deletion or past,
    )


def _found_by(record: Record, text: str, wanted: list[str]) -> tuple[str | None, Past | None]:
    """The former label that fits the query better than any current label, if there is one."""

    def fit(label: str) -> tuple[bool, int]:
        own = tokenizer.of_document(label)
        roots = set(map(stem, own))
        shared = sum(stem(w) in roots or any(one.startswith(w) for one in own) for w in wanted)
        return tokenizer.exact(label)[0] == tokenizer.exact(text)[0], shared

    label, past = max(record.former, key=lambda one: fit(one[0]))
    return (label, past) if fit(label) > max(map(fit, record.labels)) else (None, None)


def _snippet(description: str, wanted: list[str]) -> str:
    """An excerpt from the start, or from near the first matching word if that comes later."""
    if len(description) <= _SNIPPET:
        return description
    found = re.search("|".join(map(re.escape, wanted)), description, re.IGNORECASE)
    start = (
        description.rfind(" ", 0, found.start() - 60) + 1 if found and found.end() > _SNIPPET else 0
    )
    rest = description[start:]
    return "…" * (start > 0) + rest[:_SNIPPET] + "…" * (len(rest) > _SNIPPET)
