"""The page that cites a release, a resource or a query's result."""

from flask import render_template

from app.archive.repositories.repos import Repository
from app.citing import citation, cite
from app.web import context
from app.web.api.preservation import citations
from app.web.render import amended, chosen_time
from app.web.render.layout import ASKED_TIME
from app.web.routes import Pages

routes = Pages("citing")


@routes.get("/<owner>/<name>/cite", *ASKED_TIME, "key", "query", queue=citations.workload)
def show(repo: Repository) -> str:
    asked = citations.asked_at(chosen_time.current().time)
    cited, _ = cite.make(context.archive(), repo, asked, context.root_url())
    with context.reading(repo) as history:
        found = amended.of_state(history, cited.time) if cited.key is None else []
    texts = {name: write(cited).rstrip() for name, (_, write) in citation.FORMATS.items()}
    return render_template("cite.html", repo=repo, cited=cited, texts=texts, amendments=found)
