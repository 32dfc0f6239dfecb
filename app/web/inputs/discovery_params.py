"""Running the search or entity lookup that a request asks for, for both the API and the pages."""

from collections.abc import Callable

from flask import request

from app.archive.repositories import repos
from app.archive.storage.tables import repo
from app.discover import entity_descriptions
from app.discover.entity_descriptions import Description
from app.discover.fulltext import search
from app.errors import Forbidden, Invalid, NotFound, excerpt
from app.rdf.prefixed_names import Names
from app.web import context
from app.web.inputs import params

_STATEMENTS = 500


def uri() -> str:
    if text := request.args.get("uri", "").strip():
        return text.removeprefix("<").removesuffix(">")
    raise Invalid("Name the URI with `uri=`, percent-encoded.")


def hits(history: bool = False) -> tuple[list[search.Hit], int, bool]:
    """Run the search. Return the hits, the page number, and whether there is a next page."""
    page, name = params.number("page", 1, search.MAX_PAGE), request.args.get("repository")
    repo_id = repos.get_as(context.database(), name, None)[0].id if name else None
    typed = request.args.get("type", "").strip().strip("<>")
    found, more = search.search(
        context.archive(),
        request.args.get("q", ""),
        type_iri=typed and Names().likeliest(typed),
        repo_id=repo_id,
        page=page,
        history=params.flag("history") if "history" in request.args else history,
    )
    return found, page, more


def memento_repos(found: list[search.Hit]) -> dict[int, repos.Repository]:
    """The public repositories that hold the last mementos of deleted or renamed hits, by id."""
    if not (wanted := {one.past.repo_id for one in found if one.past}):
        return {}
    listed = repos.matching(context.database(), repo.c.id.in_(wanted), ~repo.c.private)
    return {one.id: one for one in listed}


def entity(
    arrange: Callable[[Description], None] = lambda found: None,
) -> tuple[Description, dict[str, int] | None]:
    """One page of an entity's description, and the query parameters for the next page.

    The parameter `part` pages through the sources, and `page` through their statements.
    """
    part, page = params.number("part", 1, 1000), params.number("page", 1)
    found = entity_descriptions.describe(context.archive(), uri(), part)
    own, total = len(found.statements), len(found.statements) + len(found.inlinks)
    if not (total or found.aliases or found.claims or part > 1):
        raise NotFound(f"No public source mentions {excerpt(uri())}.")
    arrange(found)
    start, end = (page - 1) * _STATEMENTS, page * _STATEMENTS
    found.statements = found.statements[start:end]
    found.inlinks = found.inlinks[max(0, start - own) : max(0, end - own)]
    if end < total:
        return found, {"part": part, "page": page + 1}
    return found, {"part": part + 1, "page": 1} if found.has_more else None


def ping_sender() -> object:
    """Check that this client may ping, and return whose rate limit the ping counts against."""
    allowed = context.settings().ping
    if allowed == "nobody":
        raise Forbidden("This archive does not accept pings.")
    if allowed == "users":
        context.require_actor()
    return context.client()
