"""The page that leads to a repository's watch, profiles and crawls, and says which to choose."""

from flask import render_template

from app.archive.repositories.repos import Repository
from app.web.render import frame
from app.web.routes import Pages

routes = Pages("sources", "/<owner>/<name>")


@routes.get("/sources")
def show(repo: Repository) -> str:
    return render_template("sources.html", repo=repo, has=frame.contents(repo))
