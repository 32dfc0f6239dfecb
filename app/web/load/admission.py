"""Letting slow requests in through their queues, so that quick ones always have room."""

import ipaddress
import socket
import struct
import time
from collections.abc import Callable, Hashable
from contextlib import ExitStack, suppress
from datetime import timedelta
from functools import lru_cache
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
from app.web.runtime.buffered_socket import BufferedSocket

T = TypeVar("T")

LARGE = 256 << 10
"""The kernel may not take a larger answer at once, so sending it counts against a bound."""

_QUEUES = "everwas.queues"
_POLL_SECONDS = 0.1  # seconds between looks at whether the client is still there
_TRUSTED = 0.5  # seconds for which a write goes by the right that it came with
# While quick requests are being answered, slow ones all pause in the same part of each period.
_PERIOD, _PAUSE, _NAP = 0.03, 0.02, 0.002


class _MustWait(Exception):
    """Leaves a view, and with it any transaction, to run it again when there is a seat."""


def install(app: Flask, archive: Archive) -> None:
    queues = app.extensions[_QUEUES] = queue_sizes.queues(archive.settings)
    for name, queue in {**queues, "locks": lock_queue.queue_of(archive)}.items():
        request_metrics.follow(name, queue)
    app.before_request(_admit)
    app.teardown_request(_release)


def _queue(name: str) -> Queue:
    found: Queue = current_app.extensions[_QUEUES][name]
    return found


def _buffered_socket() -> BufferedSocket | None:
    found = request.environ.get("gunicorn.socket")
    return found if isinstance(found, BufferedSocket) else None


def waited() -> timedelta:
    """Since the request's headers arrived."""
    connection, admitted = _buffered_socket(), g.get("admitted")
    since = (connection and connection.arrived) or (admitted and admitted.began)
    return timedelta(seconds=time.monotonic() - since if since else 0)


def _client() -> Hashable:
    who = context.client()
    return _network(who) if isinstance(who, str) and ":" in who else who


@lru_cache(maxsize=1024)
def _network(address: str) -> Hashable:
    """Whoever has one IPv6 address has its whole /64."""
    try:
        parsed = ipaddress.IPv6Address(address)
    except ValueError:
        return address
    return str(parsed.ipv4_mapped) if parsed.ipv4_mapped else parsed.packed[:8]


def _join(name: str, weight: int = 1, right: Right = Right.READ) -> Ticket:
    """Those without the `right` will be refused, and must not use up the repository's share."""
    state = g.__dict__
    repo = state["repo"].id if "repo" in state and state["right"] >= right else None
    return _queue(name).join(_client(), repo, weight)


class _Admitted:
    """A request that is not quick."""

    def __init__(self, kind: str) -> None:
        self.began, self.connection = time.monotonic(), _buffered_socket()
        self.socket: socket.socket | None = request.environ.get("gunicorn.socket")
        self.is_read = _queue(kind).drops
        self.right = Right.READ if self.is_read else Right.WRITE
        self.ticket = _join(kind, right=self.right)
        self.held = ExitStack()
        self.held.callback(lambda: self.ticket.leave())
        self._settled = self._next_poll = self.began + _POLL_SECONDS

    def begin(self, kind: str) -> None:
        self.held.enter_context(cancellation.checked_by(self._check))
        if kind in ("pushes", "imports", "queries"):
            token = lock_queue.before_waiting.set(self.ticket.pause)
            self.held.callback(lock_queue.before_waiting.reset, token)
        if not self.is_read and g.get("right", Right.NONE) >= Right.WRITE:
            confirming = lock_queue.before_commit.set(self._confirm_right)
            self.held.callback(lock_queue.before_commit.reset, confirming)
        if self.connection:
            self.connection.step_aside()
        elif self.socket:
            _limit_stalls(self.socket)
        if request.method not in ("GET", "HEAD") and self._has_body_to_come():
            size = request.content_length
            self.held.enter_context(_join("uploads", queue_sizes.weight(size or 0), self.right))
            request.environ["wsgi.input"] = _Arriving(request.environ["wsgi.input"], size, self)

    def _confirm_right(self) -> None:
        """A body can be sent for hours, and the token be revoked meanwhile."""
        if time.monotonic() - self.began > _TRUSTED:
            context.require_still(Right.WRITE)

    def _has_body_to_come(self) -> bool:
        if self.connection:
            return self.connection.is_streaming
        is_large = (request.content_length or 0) > buffered_socket.SMALL_BODY
        return is_large or "HTTP_TRANSFER_ENCODING" in request.environ

    def _check(self) -> None:
        if (now := time.monotonic()) < self._settled:
            return
        if now >= self._next_poll and self.is_read and self.socket:
            self._next_poll = now + _POLL_SECONDS
            if buffered_socket.has_gone(self.socket):
                raise cancellation.Cancelled
        if self.connection and self.ticket.is_running:
            while self.connection.others_hurry() and time.monotonic() % _PERIOD < _PAUSE:
                time.sleep(_NAP)


class _Arriving:
    """A body that may take hours. Its request has no seat meanwhile."""

    def __init__(self, stream: IO[bytes], size: int | None, admitted: _Admitted) -> None:
        self._stream, self._left, self._enter = stream, size, admitted

    def read(self, size: int = -1) -> bytes:
        if self._left == 0:
            return b""
        ticket, connection = self._enter.ticket, self._enter.connection
        if ticket.is_running:
            ticket.pause()
        if connection:
            connection.reset_deadline()  # the time since the last read was ours, not the client's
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
    """For gunicorn's own workers. Unlike Python's timeout, this is for each step of a transfer."""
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
        admitted.held.close()


def needs(kind: str) -> None:
    """For a view that only reads, once it knows that it has this kind of work to do.

    If there is no seat now, the view is left here and run again later.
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
            pass  # outside this block, what the view held has been freed
        g.admitted.ticket.start()


def check_room_to_send() -> None:
    """Before the work, to spare it."""
    _join("downloads").leave()


def sending(name: str, size: int) -> Callable[[], None]:
    """Count a transfer to the client. Call the result when the server has been handed all of it."""
    ticket = _join(name, queue_sizes.weight(size))
    if connection := _buffered_socket():
        connection.when_sent.append(ticket.leave)
        return lambda: None
    return ticket.leave


def count_large_answer(response: Response) -> None:
    """It stays in memory until a slow client has taken it. A write's receipt is never refused."""
    body = response.response
    is_large = isinstance(body, list) and sum(map(len, body)) > LARGE
    if is_large and request.method == "GET" and _buffered_socket():
        sending("answers", response.content_length or 0)
