"""A client socket with buffers, so that no thread has to wait for a slow client."""

import os
import re
import select
import socket
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic
from typing import Any

SMALL_BODY = 64 << 10
"""A body up to this size is received completely before its request gets a thread."""
MAX_HEAD = 128 << 10

_MIN_RATE = 64  # bytes a second. Less than this counts as stalling.
_MAX_SEND_SIZE = 4 << 20  # bytes per call, so that one fast client cannot keep the others waiting
_HEAD_END = re.compile(rb"\n\r?\n")
_FRAMING = re.compile(
    rb"\n(?:content-length\s*:[ \t]*(\d{1,18})\b|transfer-encoding\s*:|expect\s*:)", re.IGNORECASE
)
_HANG_UP = getattr(select, "POLLRDHUP", 0) | select.POLLHUP | select.POLLERR


@dataclass
class _FileRange:
    """The part of a file that remains to be sent."""

    descriptor: int
    offset: int
    end: int


class BufferedSocket(socket.socket):
    """A socket that blocks only to read a large body. It buffers what it cannot send yet."""

    def __init__(self, accepted: socket.socket, timeout: float) -> None:
        super().__init__(accepted.family, accepted.type, accepted.proto, accepted.detach())
        super().setblocking(False)
        self.client_timeout, self.deadline = timeout, 0.0
        self.inbox = bytearray()
        self.arrived: float | None = None
        """When the request's headers were complete."""
        self.is_streaming = False
        """Whether the request's thread has to receive the body, which is not buffered."""
        self.release_quick_slot: Callable[[], None] = lambda: None
        """Call this if the request is not quick, so that another can use its quick slot."""
        self.has_quick_requests: Callable[[], bool] = lambda: False
        """Returns whether the worker is answering any quick request."""
        self.when_sent: list[Callable[[], None]] = []
        self._searched = self._wanted = 0
        self._outbox: deque[memoryview | _FileRange] = deque()

    def setblocking(self, flag: bool, /) -> None:
        """Do nothing. gunicorn calls this before each request, but the socket must not block."""

    def reset_deadline(self) -> None:
        self.deadline = monotonic() + self.client_timeout

    def _extend_deadline(self, size: int) -> None:
        self.deadline = min(self.deadline + size / _MIN_RATE, monotonic() + self.client_timeout)

    def expect_request(self, read_ahead: bytes) -> None:
        self.inbox[:0] = read_ahead
        self.arrived, self.is_streaming, self._searched = None, False, 0

    def receive(self) -> bool:
        """Add the data that has arrived to `inbox`. Returns False at the end of the stream."""
        try:
            data = super().recv(SMALL_BODY)
        except BlockingIOError:
            return True
        self.inbox += data
        if self.arrived:
            self._extend_deadline(len(data))
        return bool(data)

    def has_request(self) -> bool:
        """Whether enough of a request has arrived to give it a thread.

        This only decides how long to wait. gunicorn's parser decides what the request is.
        """
        if self.arrived is None:
            if not (end := _HEAD_END.search(self.inbox, self._searched)):
                self._searched = max(0, len(self.inbox) - 2)
                return False
            sizes = _FRAMING.findall(self.inbox, 0, end.end())
            self.is_streaming = any(not size or int(size) > SMALL_BODY for size in sizes)
            self._wanted = end.end() + (int(sizes[0]) if sizes and not self.is_streaming else 0)
            self.arrived = monotonic()
            self.reset_deadline()
        return len(self.inbox) >= self._wanted

    def recv(self, size: int, flags: int = 0, /) -> bytes:
        if self.inbox or not self.is_streaming:
            data = bytes(self.inbox[:size])
            del self.inbox[:size]
            return data
        while True:
            try:
                data = super().recv(size, flags)
            except BlockingIOError:
                self._await_data()
            else:
                self._extend_deadline(len(data))
                return data

    def _await_data(self) -> None:
        poller = select.poll()
        poller.register(self, select.POLLIN)
        if not poller.poll(max(0, self.deadline - monotonic()) * 1000):
            raise TimeoutError

    def sendall(self, data: Any, flags: int = 0, /) -> None:
        self._outbox.append(memoryview(data))
        self.flush()

    def sendfile(self, file: Any, offset: int = 0, count: int | None = None) -> int:
        end = os.fstat(file.fileno()).st_size if count is None else offset + count
        self._outbox.append(_FileRange(os.dup(file.fileno()), offset, end))
        return end - offset

    def flush(self) -> bool:
        """Send as much as the client accepts now. Returns True if nothing is left."""
        try:
            while self._outbox:
                part = self._outbox[0]
                if isinstance(part, memoryview):
                    sent = self.send(part)
                    self._outbox[0], is_done = part[sent:], sent == len(part)
                else:
                    sent = self._send_some(part)
                    is_done = part.offset == part.end
                self._extend_deadline(sent)
                if not is_done:
                    return False
                self._drop_first()
        except BlockingIOError:
            return False
        return True

    def _send_some(self, part: _FileRange) -> int:
        size = min(part.end - part.offset, _MAX_SEND_SIZE)
        if not (sent := os.sendfile(self.fileno(), part.descriptor, part.offset, size)):
            raise OSError("The file has ended early.")
        part.offset += sent
        return sent

    def _drop_first(self) -> None:
        if isinstance(part := self._outbox.popleft(), _FileRange):
            os.close(part.descriptor)

    def end_answer(self) -> None:
        """Clean up after a response that has been sent or abandoned."""
        while self._outbox:
            self._drop_first()
        while self.when_sent:
            self.when_sent.pop()()


def has_gone(client: socket.socket) -> bool:
    """Whether the client has disconnected. As in nginx, closing only its sending side counts."""
    poller = select.poll()
    poller.register(client, select.POLLIN | _HANG_UP)
    if not (events := poller.poll(0)):
        return False
    try:
        return bool(events[0][1] & _HANG_UP) or not socket.socket.recv(client, 1, socket.MSG_PEEK)
    except OSError as error:
        return not isinstance(error, BlockingIOError)
