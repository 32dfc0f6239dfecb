"""gunicorn's threaded worker, with all waiting for clients moved from threads to its event loop.

gthread blocks while it reads headers, sends responses and closes connections, so a few stalled
clients stop it. No hook reaches those steps, which is why this is a subclass. It replaces `accept`,
`finish_request` and `murder_pending` of gunicorn 27.
"""

import json
import resource
import socket
import struct
import sys
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from http import HTTPStatus
from selectors import EVENT_READ, EVENT_WRITE
from time import monotonic
from typing import Any

from gunicorn.workers.gthread import TConn, ThreadWorker

from app.web.runtime import request_metrics
from app.web.runtime.buffered_socket import MAX_HEAD, BufferedSocket
from config import Settings

QUICK_THREADS = 16
"""The number of quick slots. Each request starts in one.

A slow request releases its slot, and from then on its queue limits it instead.
"""

_CONNECTIONS = 4096
_SPARE_FILES = 256
_HEAD_SECONDS = 20
_LINGER_SECONDS = 10  # for a client to finish sending a refused request and read the response
_SWEEP_SECONDS = 0.25
_SWITCH_SECONDS = 0.001  # a read has to get the GIL back about twenty times


class _Connection(TConn):
    sock: BufferedSocket
    parser: Any

    def __init__(self, cfg: Any, sock: BufferedSocket, client: Any, server: Any) -> None:
        super().__init__(cfg, sock, client, server)
        self.data_ready = True
        self.address = client[0] if isinstance(client, tuple) else ""
        self.state = "reading"
        self.is_reusable = True


class Worker(ThreadWorker):
    poller: Any
    cfg: Any

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._timeout = Settings.from_environment().client_timeout.total_seconds()
        self._watched: dict[_Connection, None] = {}
        """The connections that the event loop is waiting for."""
        self._ready: dict[str, deque[_Connection]] = {}
        """Complete requests that wait for a quick slot, by address.

        Addresses are served round-robin.
        """
        self._quick: set[_Connection] = set()
        self._swept = 0.0

    @classmethod
    def check_config(cls, cfg: Any, log: Any) -> None:
        if cfg.is_ssl or cfg.protocol != "http" or cfg.proxy_protocol != "off":
            raise RuntimeError("This worker speaks plain HTTP/1. Put a proxy in front of it.")

    def init_process(self) -> None:
        # Each connection may come with a scratch file or two.
        files = _allow_files(3 * _CONNECTIONS + _SPARE_FILES)
        self.worker_connections = max(32, min(_CONNECTIONS, (files - _SPARE_FILES) // 3))
        sys.setswitchinterval(_SWITCH_SECONDS)
        super().init_process()

    def get_thread_pool(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(_CONNECTIONS)  # threads are started only as needed

    def accept(self, listener: Any) -> None:
        try:
            accepted, client = listener.accept()
        except (BlockingIOError, ConnectionError):
            return
        except OSError:  # no descriptor is left
            self._make_room()
            return
        self.nr_conns += 1
        sock = BufferedSocket(accepted, self._timeout)
        conn = _Connection(self.cfg, sock, client, listener.getsockname())
        sock.release_quick_slot = partial(self._release_quick_slot, conn)
        sock.has_quick_requests = self._has_quick_requests
        self._await_request(conn, min(self._timeout, _HEAD_SECONDS))

    def _watch(self, conn: _Connection, state: str, then: Callable[[_Connection], None]) -> None:
        def on_event(_: object) -> None:
            if conn in self._watched:  # an earlier event of this round may have closed it
                self._guarded(then, conn)

        self._unwatch(conn)
        conn.state, self._watched[conn] = state, None
        self.poller.register(conn.sock, EVENT_WRITE if state == "sending" else EVENT_READ, on_event)

    def _unwatch(self, conn: _Connection) -> None:
        if conn in self._watched:
            del self._watched[conn]
            self.poller.unregister(conn.sock)

    def _guarded(self, step: Callable[[_Connection], None], conn: _Connection) -> None:
        try:
            step(conn)
        except OSError:
            self._close(conn)

    def _await_request(self, conn: _Connection, seconds: float) -> None:
        sock = conn.sock
        sock.deadline = monotonic() + seconds
        sock.expect_request(conn.parser.unreader.take_buffered() if conn.parser else b"")
        if sock.inbox and sock.has_request():
            self._enqueue(conn)
        else:
            self._watch(conn, "reading", self._read)

    def _read(self, conn: _Connection) -> None:
        sock = conn.sock
        if not sock.inbox:
            sock.deadline = monotonic() + min(self._timeout, _HEAD_SECONDS)
        is_open = sock.receive()
        if sock.has_request() or (sock.arrived and not is_open):  # a truncated body gets an error
            self._enqueue(conn)
        elif not is_open:
            self._close(conn)
        elif not sock.arrived and len(sock.inbox) > MAX_HEAD:
            self._refuse(conn, 431, f"The URL and headers are longer than {MAX_HEAD >> 10} KB.")

    def _enqueue(self, conn: _Connection) -> None:
        self._unwatch(conn)
        self._ready.setdefault(conn.address, deque()).append(conn)
        self._dispatch()

    def _dispatch(self) -> None:
        while self._ready and len(self._quick) < QUICK_THREADS:
            pending = self._ready.pop(address := next(iter(self._ready)))
            conn = pending.popleft()
            if pending:
                self._ready[address] = pending
            self._quick.add(conn)
            self.enqueue_req(conn)

    def _release_quick_slot(self, conn: _Connection) -> None:
        """This runs in the request's thread."""
        if conn in self._quick:
            self._quick.discard(conn)
            if self._ready:
                self.method_queue.defer(self._dispatch)

    def _has_quick_requests(self) -> bool:
        return bool(self._quick)

    def handle_request(self, req: Any, conn: Any) -> bool:
        if conn.sock.is_streaming:
            req.force_close()  # otherwise a thread would wait for the unread rest of the body
        return super().handle_request(req, conn)

    def finish_request(self, conn: Any, fs: Future[Any]) -> None:
        self._quick.discard(conn)
        conn.is_reusable = not fs.cancelled() and not fs.exception() and bool(fs.result())
        conn.sock.reset_deadline()
        self._guarded(self._send, conn)
        self._dispatch()

    def _send(self, conn: _Connection) -> None:
        sock = conn.sock
        if not sock.flush():
            if conn not in self._watched or conn.state != "sending":
                self._watch(conn, "sending", self._send)
            return
        sock.end_answer()
        if conn.is_reusable:
            self._await_request(conn, self.cfg.keepalive)
        else:
            # Closing with unread input would reset the connection, and lose the answer.
            sock.shutdown(socket.SHUT_WR)
            sock.deadline = monotonic() + min(self._timeout, _LINGER_SECONDS)
            self._watch(conn, "closing", self._discard)

    def _discard(self, conn: _Connection) -> None:
        conn.sock.arrived = None  # discarded data does not extend the deadline
        if not conn.sock.receive():
            self._close(conn)
        conn.sock.inbox.clear()

    def _refuse(self, conn: _Connection, status: int, message: str) -> None:
        body = json.dumps({"error": {"code": status, "message": message}})
        head = f"HTTP/1.1 {status} {HTTPStatus(status).phrase}\r\nConnection: close\r\n"
        head += f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n"
        conn.is_reusable = False
        conn.sock.inbox.clear()
        conn.sock.reset_deadline()
        conn.sock.sendall((head + body).encode())
        self._send(conn)

    def _close(self, conn: _Connection) -> None:
        self._unwatch(conn)
        conn.sock.end_answer()
        conn.close()
        self.nr_conns -= 1

    def murder_pending(self) -> None:
        """Close the connections that have timed out.

        gunicorn calls this after each round of events.
        """
        if self.nr_conns >= self.worker_connections:
            self._make_room()
        if (now := monotonic()) < self._swept + _SWEEP_SECONDS and self.alive:
            return
        self._swept = now
        for conn in list(self._watched):
            sock = conn.sock
            if not self.alive and conn.state != "sending" and not sock.arrived:
                sock.deadline = min(sock.deadline, now + 1)  # a request may be on its way
            if sock.deadline <= now:
                self._guarded(self._time_out, conn)
        states = Counter(conn.state for conn in self._watched)
        request_metrics.connections(states, self.nr_conns)

    def _time_out(self, conn: _Connection) -> None:
        sock = conn.sock
        if conn.state == "sending":
            # A slow reader frees too little of the kernel's buffer to cause an event.
            before = sock.deadline
            self._send(conn)
            if conn in self._watched and sock.deadline == before:
                request_metrics.dropped("download")
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                self._close(conn)
        elif conn.state == "reading" and sock.inbox.strip():
            request_metrics.dropped("body" if sock.arrived else "headers")
            self._refuse(conn, 408, "The rest of the request did not arrive in time.")
        else:
            self._close(conn)

    def _make_room(self) -> None:
        """Close some connections that have no request under way.

        It picks the oldest ones of the addresses that have the most.
        """
        idle = [conn for conn in self._watched if conn.state != "sending"]
        counts = Counter(conn.address for conn in idle)
        idle.sort(key=lambda conn: -counts[conn.address])
        for conn in idle[: 1 + len(idle) // 16]:
            request_metrics.dropped("crowded")
            self._close(conn)


def _allow_files(wanted: int) -> int:
    """Raise the limit on open files as far as is wanted and allowed, and return it."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return wanted
    for limit in (wanted, min(wanted, hard), 10_240):  # macOS allows less than it says
        with suppress(ValueError, OSError):
            if limit > soft:
                resource.setrlimit(resource.RLIMIT_NOFILE, (limit, hard))
                return limit
    return soft
