"""The manual, as it was when this version was built."""

from flask import render_template

from app.errors import NotFound, excerpt
from app.web.render import manual
from app.web.routes import Pages

routes = Pages("manual", "/-/manual")


@routes.get("/")
def index() -> str:
    return show(manual.INDEX)


@routes.get("/<path:title>")
def show(title: str) -> str:
    if (title := title.removesuffix(".md")) not in manual.names():
        raise NotFound(f"The manual has no page {excerpt(title)}.")
    return render_template("manual.html", shown=manual.page(title), is_index=title == manual.INDEX)
