"""The program that loads a store or answers one query. `runner` starts it, with a task on stdin.

It imports nothing of Everwas, so that it starts quickly and holds no connection or secret.
"""

import errno
import json
import os
import re
import resource
import sys
from typing import Any

import pyoxigraph as ox

BAD_QUERY, TOO_LARGE, NOT_ACCEPTABLE = 10, 11, 12

_ESCAPED_ASCII = re.compile(r"\\(?:u|U0000)00([4-7][0-9A-Fa-f])")


class Refused(Exception):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def refuse_service(query: str, base: str) -> None:
    """pyoxigraph would make HTTP requests for SERVICE.

    No pattern tells the keyword from the same letters in a name or a string as surely as the parser
    does. So they are misspelt everywhere, which breaks the syntax exactly if one was the keyword.
    """

    def letter(escape: re.Match[str]) -> str:
        character = chr(int(escape[1], 16))
        return character if character.isalpha() else escape[0]

    misspelt, count = re.subn("(?i)(serv)(ice)", r"\1x\2", _ESCAPED_ASCII.sub(letter, query))
    if count:
        try:
            ox.Store().query(misspelt, base_iri=base)
        except SyntaxError as error:
            message = f"SERVICE is not allowed here, or else the query is malformed: {error}"
            raise Refused(BAD_QUERY, message) from error


def answer(task: dict[str, Any]) -> str:
    """Writes the result to standard output, and returns its media type."""
    refuse_service(task["query"], task["base"])
    graphs: dict[str, Any] = {}
    if task["default_graphs"] or task["named_graphs"]:
        graphs["default_graph"] = list(map(ox.NamedNode, task["default_graphs"]))
        graphs["named_graphs"] = list(map(ox.NamedNode, task["named_graphs"]))
    result = ox.Store.read_only(task["store"]).query(task["query"], base_iri=task["base"], **graphs)
    is_graph = isinstance(result, ox.QueryTriples)
    media_type: str | None = task["graph_type" if is_graph else "table_type"]
    if media_type is None:
        raise Refused(NOT_ACCEPTABLE, f"This query gives {'RDF' if is_graph else 'a table'}.")
    with os.fdopen(1, "wb", closefd=False) as output:
        if isinstance(result, ox.QueryTriples):
            result.serialize(output, ox.RdfFormat.from_media_type(media_type))
        else:
            result.serialize(output, ox.QueryResultsFormat.from_media_type(media_type))
    return media_type


def load(task: dict[str, Any]) -> None:
    store = ox.Store(task["store"])
    store.bulk_load(path=task["load"], format=ox.RdfFormat.N_QUADS, lenient=True)
    store.optimize()


def main() -> None:
    task = json.load(sys.stdin)
    os.nice(10)  # pushes and mementos come first
    if "load" in task:
        load(task)
        return
    for limit, value in (
        (resource.RLIMIT_DATA, task["memory"]),
        (resource.RLIMIT_FSIZE, task["size"]),
        (resource.RLIMIT_CPU, int(task["seconds"]) + 5),  # in case nobody is left to stop us
        (resource.RLIMIT_CORE, 0),
    ):
        resource.setrlimit(limit, (value, value))
    status = 0
    try:
        message = answer(task)
    except Refused as error:
        status, message = error.status, str(error)
    except (SyntaxError, ValueError, RuntimeError) as error:
        status, message = BAD_QUERY, f"The query cannot be run: {error}"
    except OSError as error:
        if error.errno != errno.EFBIG:
            raise
        status, message = TOO_LARGE, ""
    sys.stderr.write(message[:600])
    sys.exit(status)


if __name__ == "__main__":
    main()
