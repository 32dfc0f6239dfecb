"""Importing dumps from the browser."""

from flask import Blueprint, Response, make_response, render_template, request

from app.accounts.access import Right
from app.archive import imports
from app.archive.repos import Repository
from app.archive.splitting import By
from app.errors import Invalid
from app.fetch.documents import context_loader
from app.rdf import syntax as syntaxes
from app.rdf.parse import Document
from app.web import context, params, writes
from app.web.pages.layout import form_of, submit

blueprint = Blueprint("upload", __name__)


@blueprint.route("/<owner>/<name>/upload", methods=["GET", "POST"])
def upload(repo: Repository) -> Response | str:
    context.require(Right.WRITE)
    if request.method != "POST":
        return render_template("upload.html", repo=repo)
    return submit(lambda: _import(repo), form_of("upload.html", repo=repo))


def _import(repo: Repository) -> Response:
    form = {name: value.strip() or None for name, value in request.form.items()}
    files = [file for file in request.files.getlist("files") if file.filename]
    if not files:
        raise Invalid("Choose a file to upload.")
    names = [file.filename or "" for file in files]
    given = params.time_of(text, exact=True) if (text := form.get("datetime")) else None
    options = imports.Options(
        By.GRAPH if form.get("by") == By.GRAPH else By.SUBJECT,
        partial="partial" in form,
        update="update" in form,
        allow_empty="allow_empty" in form,
        message=form.get("message"),
        cautious="allow_empty" not in form,
        dry_run="dry_run" in form,
        force="allow_empty" in form,
        name=form.get("release"),
        importer=context.require_actor().user.name,
    )
    with imports.Import(context.archive(), repo, options, writes.arrival()) as run:
        for file, name, time in zip(files, names, imports.times_of(names, given), strict=True):
            document = Document(
                file.stream,
                syntaxes.by_file_name(name),
                charset=form.get("encoding"),
                base=form.get("base"),
                lenient="lenient" in form,
                max_bytes=context.settings().max_dump,
                contexts=context_loader(context.archive(), repo.id),
            )
            try:
                run.add(document, time, name)
            except Invalid as error:
                raise Invalid(f"{name}: {error}") from error
        reports = run.store()
    return make_response(
        render_template("uploaded.html", repo=repo, reports=reports, options=options)
    )
