"""Admission control: slow requests wait in queues, so that quick ones always find a thread.

A view may find out only while it runs that it needs an export. If no export slot is free, it exits
and runs again once one is (see `needs`). So HEAD, 304 and errors never wait for an export, and a
waiting request holds no transaction.
"""

import socket
import struct
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from datetime import timedelta
from typing import IO, TypeVar

from flask import Flask, Response, current_app, g, request
from werkzeug.exceptions import RequestTimeout

from app import cancellation
from app.accounts.access import Right
from app.archive.storage.archive import Archive
from app.archive.write import lock_queue
from app.fair_queue import Queue, Ticket
from app.web import context
from app.web.load import queue_sizes
from app.web.runtime import buffered_socket, request_metrics

T = TypeVar("T")

LARGE = 256 << 10
"""The kernel may not accept a larger response at once, so sending one counts against a queue."""

_QUEUES = "everwas.queues"
_POLL_SECONDS = 0.1  # between checks that the client is still connected
_TRUSTED = 0.5  # seconds after which a write checks its right again before it commits
# While quick requests are being answered, slow ones all pause in the same part of each period.
_PERIOD, _PAUSE, _SLEEP_STEP = 0.03, 0.02, 0.002


class _MustWait(Exception):
    """Exits a view, and so ends its transaction. `dispatch` runs it again once a slot is free."""


def install(app: Flask, archive: Archive) -> None:
    queues = app.extensions[_QUEUES] = queue_sizes.queues(archive.settings)
    for name, queue in {**queues, "locks": lock_queue.queue_of(archive)}.items():
        request_metrics.follow(name, queue)
    app.before_request(_admit)
    app.teardown_request(_release)


def _queue(name: str) -> Queue:
    found: Queue = current_app.extensions[_QUEUES][name]
    return found


def _buffered_socket() -> buffered_socket.BufferedSocket | None:
    found = request.environ.get("gunicorn.socket")
    return found if isinstance(found, buffered_socket.BufferedSocket) else None


def waited() -> timedelta:
    """The time since the request's headers arrived."""
    connection, admitted = _buffered_socket(), g.get("admitted")
    since = (connection and connection.arrived) or (admitted and admitted.began)
    return timedelta(seconds=time.monotonic() - since if since else 0)


def _join(name: str, weight: int = 1, right: Right = Right.READ) -> Ticket:
    """Join a queue. A client without the `right` does not count against the repository's share.

    Its request will be refused anyway, and must not use up that share.
    """
    state = g.__dict__
    repo = state["repo"].id if "repo" in state and state["right"] >= right else None
    return _queue(name).join(context.client(), repo, weight)


class _Admitted:
    """The state of a request that has joined a queue."""

    def __init__(self, kind: str) -> None:
        self.began, self.connection = time.monotonic(), _buffered_socket()
        self.socket: socket.socket | None = request.environ.get("gunicorn.socket")
        self.is_read = _queue(kind).drops
        self.right = Right.READ if self.is_read else Right.WRITE
        self.ticket = _join(kind, right=self.right)
        self.cleanup = ExitStack()
        self.cleanup.callback(lambda: self.ticket.leave())
        self._first_check = self._next_poll = self.began + _POLL_SECONDS

    def begin(self, kind: str) -> None:
        self.cleanup.enter_context(cancellation.checked_by(self._check))
        if kind in ("pushes", "imports", "queries"):
            token = lock_queue.before_waiting.set(self.ticket.pause)
            self.cleanup.callback(lock_queue.before_waiting.reset, token)
        if not self.is_read and g.get("right", Right.NONE) >= Right.WRITE:
            confirming = lock_queue.before_commit.set(self._confirm_right)
            self.cleanup.callback(lock_queue.before_commit.reset, confirming)
        if self.connection:
            self.connection.release_quick_slot()
        elif self.socket:
            _limit_stalls(self.socket)
        if request.method not in ("GET", "HEAD") and self._has_streamed_body():
            size = request.content_length
            self.cleanup.enter_context(_join("uploads", queue_sizes.weight(size or 0), self.right))
            request.environ["wsgi.input"] = _StreamedBody(request.environ["wsgi.input"], size, self)

    def _confirm_right(self) -> None:
        """Check the right again: a body can take hours, and the token may be revoked meanwhile."""
        if time.monotonic() - self.began > _TRUSTED:
            context.require_still(Right.WRITE)

    def _has_streamed_body(self) -> bool:
        if self.connection:
            return self.connection.is_streaming
        is_large = (request.content_length or 0) > buffered_socket.SMALL_BODY
        return is_large or "HTTP_TRANSFER_ENCODING" in request.environ

    def _check(self) -> None:
        if (now := time.monotonic()) < self._first_check:
            return
        if now >= self._next_poll and self.is_read and self.socket:
            self._next_poll = now + _POLL_SECONDS
            if buffered_socket.has_gone(self.socket):
                raise cancellation.Cancelled
        if self.connection and self.ticket.is_running:
            while self.connection.has_quick_requests() and time.monotonic() % _PERIOD < _PAUSE:
                time.sleep(_SLEEP_STEP)


class _StreamedBody:
    """A request body that may take hours to arrive. Meanwhile the request gives up its slot."""

    def __init__(self, stream: IO[bytes], size: int | None, admitted: _Admitted) -> None:
        self._stream, self._left, self._admitted = stream, size, admitted

    def read(self, size: int = -1) -> bytes:
        if self._left == 0:
            return b""
        ticket, connection = self._admitted.ticket, self._admitted.connection
        if ticket.is_running:
            ticket.pause()
        if connection:
            # The server, not the client, used the time since the last read.
            connection.reset_deadline()
        try:
            data = self._stream.read(size)
        except (TimeoutError, BlockingIOError) as error:
            request_metrics.dropped("body")
            raise RequestTimeout("The rest of the request did not arrive in time.") from error
        if size < 0 or (size and not data):
            self._left = 0
        elif self._left is not None:
            self._left -= len(data)
        if self._left == 0:
            ticket.start()
        return data


def _limit_stalls(client: socket.socket) -> None:
    """Set socket timeouts, for when one of gunicorn's standard workers is used.

    Unlike Python's timeout, these apply to each step of a transfer.
    """
    seconds = max(1, round(context.settings().client_timeout.total_seconds()))
    with suppress(OSError):
        for option in (socket.SO_RCVTIMEO, socket.SO_SNDTIMEO):
            client.setsockopt(socket.SOL_SOCKET, option, struct.pack("ll", seconds, 0))


def _admit() -> None:
    if kind := queue_sizes.kind_of(request._get_current_object()):  # type: ignore[attr-defined]
        _enter(kind).ticket.start()


def _enter(kind: str) -> _Admitted:
    g.admitted = admitted = _Admitted(kind)
    admitted.begin(kind)
    return admitted


def _release(_: BaseException | None) -> None:
    if admitted := g.__dict__.pop("admitted", None):
        admitted.cleanup.close()


def needs(kind: str) -> None:
    """Move the request to the queue `kind`. A view calls this once it knows that it has such work.

    If no slot is free, the view exits here and runs again later, so it must not have written
    anything.
    """
    if (admitted := g.get("admitted")) is None:
        admitted = _enter(kind)
    elif admitted.ticket.queue is not _queue(kind):
        former, admitted.ticket = admitted.ticket, _join(kind)
        former.leave()
    if not admitted.ticket.start(may_wait=False):
        raise _MustWait


def dispatch(view: Callable[[], T]) -> T:
    while True:
        try:
            return view()
        except _MustWait:
            pass  # wait outside this block, when the view's resources have been freed
        g.admitted.ticket.start()


def check_room_to_send() -> None:
    """Raise `Busy` if the queue `downloads` is full, before any work is spent on the file."""
    _join("downloads").leave()


def sending(name: str, size: int) -> Callable[[], None]:
    """Count a transfer to the client. Call the result when the server has read the whole body."""
    ticket = _join(name, queue_sizes.weight(size))
    if connection := _buffered_socket():
        connection.when_sent.append(ticket.leave)
        return lambda: None
    return ticket.leave


def count_large_answer(response: Response) -> None:
    """Count a large response, which stays in memory until a slow client has received it.

    Only GET is counted, so that the response to a write is never refused.
    """
    body = response.response
    is_large = isinstance(body, list) and sum(map(len, body)) > LARGE
    if is_large and request.method == "GET" and _buffered_socket():
        sending("answers", response.content_length or 0)
