"""The tables of a term index, and how they follow the keys that have changed.

`subject` and `link` hold what each key says. The other tables are derived from those two, in the
order in which pages list them, so that a page reads only the rows that it shows.
"""

import sqlite3
from collections.abc import Iterable

from app.batching import batched
from app.terms import facts

PAGE_SIZE = 4096
SCHEMA = f"""
PRAGMA page_size = {PAGE_SIZE};
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
PRAGMA journal_size_limit = 4194304;
CREATE TABLE IF NOT EXISTS covered (recorded TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS subject (
    key, iri, kind, label, deprecated, words, PRIMARY KEY (key, iri)) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS subject_iri ON subject (iri);
CREATE TABLE IF NOT EXISTS link (
    key, relation, parent, child, PRIMARY KEY (key, relation, parent, child)) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS link_child ON link (child, relation);
CREATE INDEX IF NOT EXISTS link_parent ON link (parent, relation);
CREATE TABLE IF NOT EXISTS node (
    iri PRIMARY KEY, key, kind, label, deprecated, words) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS edge (
    relation, parent, sort, child, PRIMARY KEY (relation, parent, sort, child)) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS edge_child ON edge (child, relation);
CREATE TABLE IF NOT EXISTS fanout (
    relation, parent, size, PRIMARY KEY (relation, parent)) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS fanout_size ON fanout (relation, size DESC, parent);
CREATE TABLE IF NOT EXISTS word (text, size, iri, PRIMARY KEY (text, size, iri)) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS word_iri ON word (iri);
CREATE TRIGGER IF NOT EXISTS edge_added AFTER INSERT ON edge BEGIN
    INSERT INTO fanout VALUES (new.relation, new.parent, 1)
    ON CONFLICT (relation, parent) DO UPDATE SET size = size + 1;
END;
CREATE TRIGGER IF NOT EXISTS edge_removed AFTER DELETE ON edge BEGIN
    UPDATE fanout SET size = size - 1 WHERE relation = old.relation AND parent = old.parent;
    DELETE FROM fanout WHERE relation = old.relation AND parent = old.parent AND size = 0;
END;
"""

_TOUCH = (
    "INSERT OR IGNORE INTO touched SELECT iri FROM subject WHERE key = :key "
    "UNION SELECT child FROM link WHERE key = :key "
    "UNION SELECT parent FROM link WHERE key = :key AND relation != 'instance'"
)
_DERIVE_NODES = (
    "DELETE FROM node WHERE iri IN touched",
    "DELETE FROM word WHERE iri IN touched",
    # Of several keys that describe an IRI, its own comes first, and then one that gives a label.
    """INSERT INTO node SELECT iri,
        (SELECT key FROM subject s WHERE s.iri = t.iri ORDER BY key != iri, label IS NULL, key),
        min(kind),
        (SELECT label FROM subject s WHERE s.iri = t.iri ORDER BY label IS NULL, key != iri, key),
        max(deprecated), group_concat(words, '')
    FROM subject t WHERE iri IN touched GROUP BY iri""",
)
# A child becomes a root, or stops being one, when its parent goes or comes.
_TOUCH_CHILDREN = """INSERT OR IGNORE INTO touched SELECT child FROM link
    WHERE relation IN ('class', 'property', 'concept') AND parent IN (
        SELECT iri FROM touched t WHERE (SELECT kind FROM node WHERE iri = t.iri)
            IS NOT (SELECT kind FROM former WHERE iri = t.iri))"""
_SORT = "(2 * c.deprecated + (c.label IS NULL)) || lower(coalesce(c.label, ''))"
_DERIVE_EDGES = (
    "DELETE FROM edge WHERE child IN touched",
    f"""INSERT INTO edge SELECT DISTINCT relation, parent, {_SORT}, child
    FROM node c CROSS JOIN link ON child = c.iri WHERE c.iri IN touched AND (relation = 'instance'
        OR relation = c.kind AND relation = (SELECT kind FROM node WHERE iri = parent))""",
    # Roots have the parent ''. Among them, those with a label and children come first.
    f"""INSERT INTO edge SELECT kind, '', (deprecated OR label IS NULL)
        || (NOT EXISTS (SELECT 1 FROM link WHERE parent = c.iri AND relation = c.kind))
        || {_SORT}, iri
    FROM node c WHERE iri IN touched AND kind IS NOT NULL
        AND NOT EXISTS (SELECT 1 FROM edge WHERE child = c.iri AND relation = c.kind)""",
)


def update(
    file: sqlite3.Connection, keys: Iterable[str], states: Iterable[tuple[str, bytes]]
) -> None:
    """Forget what `keys` said, and add what `states` say. Call this in a transaction."""
    file.execute("CREATE TEMP TABLE touched (iri PRIMARY KEY) WITHOUT ROWID")
    for batch in batched(({"key": key} for key in keys), 1000):
        file.executemany(_TOUCH, batch)
        file.executemany("DELETE FROM subject WHERE key = :key", batch)
        file.executemany("DELETE FROM link WHERE key = :key", batch)
    for key, state in states:
        subjects, links = facts.read(state)
        rows = (
            (key, iri, one.kind, one.label, one.is_deprecated, "".join(f" {w}" for w in one.words))
            for iri, one in subjects.items()
        )
        file.executemany("INSERT INTO subject VALUES (?, ?, ?, ?, ?, ?)", rows)
        file.executemany("INSERT INTO link VALUES (?, ?, ?, ?)", ((key, *one) for one in links))
        file.execute(_TOUCH, {"key": key})
    file.execute("CREATE TEMP TABLE former (iri PRIMARY KEY, kind) WITHOUT ROWID")
    file.execute("INSERT INTO former SELECT iri, kind FROM node WHERE iri IN touched")
    for statement in _DERIVE_NODES:
        file.execute(statement)
    named = file.execute("SELECT iri, label, words FROM node WHERE iri IN touched")
    words = ((w, len(label or iri), iri) for iri, label, own in named for w in set(own.split()))
    file.executemany("INSERT INTO word VALUES (?, ?, ?)", words)
    for statement in (_TOUCH_CHILDREN, *_DERIVE_EDGES, "DROP TABLE touched", "DROP TABLE former"):
        file.execute(statement)
