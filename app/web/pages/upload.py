"""Importing dumps from the browser."""

from flask import Response, make_response, render_template, request
from werkzeug.datastructures import ImmutableMultiDict

from app import times
from app.accounts.access import Right
from app.archive.dumps import imports
from app.archive.repositories.repos import Repository
from app.archive.split.splitter import By
from app.errors import Invalid
from app.rdf.parse import Document
from app.uploads import receive, uploads
from app.uploads.submissions import File, Submission, Unconfirmed
from app.web import context
from app.web.inputs import params, write_params
from app.web.pages import forms
from app.web.render.layout import go, page, submit
from app.web.routes import Pages

_LISTED = 20

routes = Pages("upload")


@routes.form("/<owner>/<name>/upload", "like", queue="imports")
def upload(repo: Repository) -> Response | str:
    context.require(Right.WRITE)
    repo.check_not_mirror()
    if request.method != "POST":
        if number := params.optional_number("like"):
            sent = uploads.get(context.archive(), repo, number).submission
            request.form = ImmutableMultiDict(_fields_of(sent))
        return _form(repo)
    return submit(lambda: _import(repo), lambda problem: _form(repo, problem=problem))


@routes.form("/<owner>/<name>/uploads/<int:number>")
def follow(repo: Repository, number: int) -> Response | str:
    context.require(Right.WRITE)
    if request.method != "POST":
        return _state(repo, number)

    def decide() -> Response:
        archive, user = context.archive(), context.require_actor().user
        if digest := request.form.get("accept"):
            uploads.confirm(archive, repo, number, user.id, digest[:64])
        else:
            uploads.cancel(archive, repo, number, user.name)
        return go(page(repo, f"/uploads/{number}"))

    return submit(decide, lambda problem: _state(repo, number, problem=problem))


def _form(repo: Repository, **values: object) -> str:
    recent = uploads.listed(context.archive(), repo, _LISTED)
    return render_template("upload.html", repo=repo, uploads=recent, **values)


def _fields_of(sent: Submission) -> dict[str, str]:
    """What was typed for an upload that went to a worker, except that it was a dry run."""
    options, file = sent.options, sent.files[0]
    fields = {
        "datetime": file.time and times.iso(file.time).removesuffix("T00:00:00Z"),
        "release": options.name,
        "message": options.message,
        "by": options.by and options.by.value,
        "key_template": options.key_template,
        "base": file.base,
        "encoding": file.charset,
        "partial": options.partial,
        "update": options.update,
        "allow_empty": options.allow_empty,
        "lenient": file.lenient,
        "skip_bad": file.skip_bad,
    }
    return {name: str(value) for name, value in fields.items() if value}


def _state(repo: Repository, number: int, **values: object) -> str:
    found = uploads.get(context.archive(), repo, number)
    if found.state is not uploads.State.DONE:
        return render_template("upload_state.html", repo=repo, upload=found, **values)
    values |= {"reports": found.reports, "options": found.submission.options}
    return render_template("uploaded.html", repo=repo, **values)


def _import(repo: Repository) -> Response:
    form = {name: value.strip() or None for name, value in request.form.items()}
    files = [file for file in request.files.getlist("files") if file.filename]
    if not files:
        raise Invalid("Choose a file to upload.")
    given = params.time_of(text, exact=True) if (text := form.get("datetime")) else None
    options = imports.Options(
        By.named(by) if (by := form.get("by")) else None,
        partial="partial" in form,
        update="update" in form,
        allow_empty="allow_empty" in form,
        message=form.get("message"),
        cautious="allow_empty" not in form,
        dry_run="dry_run" in form,
        force="allow_empty" in form,
        name=form.get("release"),
        unique_name=True,
        importer=context.require_actor().user.name,
        key_template=form.get("key_template"),
    )
    sent = []
    for file in files:
        document = Document(
            file.stream,
            charset=form.get("encoding"),
            base=form.get("base"),
            lenient="lenient" in form,
            max_bytes=context.settings().max_dump,
            skip_bad="skip_bad" in form,
        )
        sent.append(File.of(document, given, file.filename))
    archive, streams = context.archive(), [file.stream for file in files]
    submission = Submission(sent, options, write_params.arrival(), form.get("accept") or "")
    if receive.should_queue(archive, repo, streams):
        user = context.require_actor().user
        number = receive.receive(archive, repo, user.id, submission, streams)
        return go(page(repo, f"/uploads/{number}"))
    with imports.Import(archive, repo, options, submission.arrival) as run:
        try:
            submission.read(archive, repo, run, streams)
        except Unconfirmed as question:
            forms.did_nothing()
            return make_response(_form(repo, findings=question.findings))
        reports = run.store()
    if options.dry_run:
        forms.did_nothing()
    html = render_template("uploaded.html", repo=repo, reports=reports, options=options)
    return make_response(html)
