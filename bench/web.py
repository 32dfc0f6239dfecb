"""Many hosts on loopback, served by another process than the one that is measured."""

import multiprocessing
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from ipaddress import ip_network

NETWORK = ip_network("127.0.2.0/24")

Content = Callable[[list[str], str], str | None]
"""From all hosts' addresses and a requested path to Turtle, or None for a 404."""


@contextmanager
def hosts(count: int, latency: float, content: Content) -> Iterator[list[str]]:
    addresses: list[str] = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            time.sleep(latency)
            body = content(addresses, self.path)
            self.send_response(404 if body is None else 200)
            self.send_header("Content-Type", "text/turtle")
            self.end_headers()
            self.wfile.write((body or "").encode())

        def log_message(self, *_: object, **__: object) -> None:
            pass

    servers = [ThreadingHTTPServer((str(NETWORK[n + 1]), 0), Handler) for n in range(count)]
    addresses += [f"http://{NETWORK[n + 1]}:{one.server_port}" for n, one in enumerate(servers)]

    def serve() -> None:
        for server in servers:
            threading.Thread(target=server.serve_forever).start()

    process = multiprocessing.get_context("fork").Process(target=serve, daemon=True)
    process.start()
    try:
        yield addresses
    finally:
        process.kill()
        for server in servers:
            server.server_close()
