"""The manual, as it was when this version was built."""

from flask import Response, render_template, send_from_directory

from app.errors import NotFound, excerpt
from app.web.render import manual
from app.web.routes import Pages

routes = Pages("manual", "/-/manual")


@routes.get("/")
def index() -> Response | str:
    return show(manual.INDEX)


@routes.get("/<path:title>")
def show(title: str) -> Response | str:
    if title.startswith("images/"):
        return send_from_directory(manual.FOLDER / "images", title.removeprefix("images/"))
    if (title := title.removesuffix(".md")) not in manual.names():
        raise NotFound(f"The manual has no page {excerpt(title)}.")
    return render_template("manual.html", shown=manual.page(title), is_index=title == manual.INDEX)
