"""The documents in a request's body, which may be a form with files (RFC 7578)."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import IO, cast

from flask import request
from werkzeug.datastructures import FileStorage
from werkzeug.formparser import MultiPartParser

from app.archive.repositories.repos import Repository
from app.errors import Invalid, Unsupported, excerpt
from app.rdf import decode
from app.rdf import syntax as syntaxes
from app.rdf.parse import Document
from app.web.inputs import params

_MAX_FILES = 100
_MAX_FIELD = 256 << 10


def documents(repo: Repository, limit: int, advice: str = "") -> Iterator[tuple[str, Document]]:
    """Yield each document with its file name.

    A body that is not a form is one document, with an empty name.
    """
    if request.mimetype != "multipart/form-data":
        yield "", params.document(repo, limit, advice)
        return
    whole = params.document(repo, limit, advice, is_form=True)
    with ExitStack() as stack:
        for file in _files(cast(IO[bytes], whole.stream), stack):
            syntax, charset = whole.syntax or _syntax_of(file), file.mimetype_params.get("charset")
            document = replace(whole, stream=file.stream, syntax=syntax, charset=charset)
            yield file.filename or "", document


def _files(body: IO[bytes], stack: ExitStack) -> list[FileStorage]:
    parser = MultiPartParser(
        lambda *_, **__: stack.enter_context(decode.scratch_file()),
        max_form_memory_size=_MAX_FIELD,
        max_form_parts=_MAX_FILES,
    )
    boundary = request.mimetype_params.get("boundary", "").encode()
    try:
        fields, files = parser.parse(body, boundary, None)
    except ValueError as error:
        raise Invalid("The form is cut off or malformed, or its boundary is wrong.") from error
    for name in fields:
        raise Invalid(f"The form's field {excerpt(name)} is not a file. Put parameters in the URL.")
    if not files:
        raise Invalid("The form has no file.")
    return [file for _, file in files.items(multi=True)]


def _syntax_of(file: FileStorage) -> syntaxes.Syntax | None:
    """A file's syntax, from its media type or else from its name.

    The name is needed because clients guess the media type from their own tables.
    """
    by_name = syntaxes.by_file_name(file.filename or "")
    try:
        return syntaxes.by_media_type(file.mimetype) or by_name
    except Unsupported:
        if by_name is None:
            raise
        return by_name
