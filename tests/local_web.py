"""A small Web of real HTTP servers, each on a loopback address of its own."""

import threading
import time
from collections import namedtuple
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from ipaddress import ip_network
from itertools import pairwise

import pytest

# 127.0.0.1 is left out, so that the guard has a server of ours to refuse.
NETWORK = ip_network("127.0.1.0/24")
PREFIXES = """
    @prefix : <http://ex.test/> . @prefix owl: <http://www.w3.org/2002/07/owl#> .
    @prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
    @prefix dct: <http://purl.org/dc/terms/> .
"""

Request = namedtuple("Request", "time path headers")


class Site:
    def __init__(self, host, tls=None):
        self.routes, self.requests = {}, []
        self.released = threading.Event()
        site = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                site.requests.append(Request(time.monotonic(), self.path, self.headers))
                route = site.routes.get(self.path) or site.routes.get(self.path.partition("?")[0])
                with suppress(OSError):
                    route(self) if route else respond(self, 404)

            do_POST = do_GET  # noqa: N815

            def log_message(self, *_):
                pass

        try:
            self.server = ThreadingHTTPServer((host, 0), Handler, bind_and_activate=False)
            self.server.socket.bind((host, 0))
            self.server.socket.listen(64)
        except OSError:
            pytest.skip(f"needs the loopback address {host}")
        self.url = f"{'https' if tls else 'http'}://{host}:{self.server.socket.getsockname()[1]}"
        if tls:
            self.server.socket = tls.wrap_socket(self.server.socket, server_side=True)
        self.thread = threading.Thread(target=self.server.serve_forever, args=(0.02,))
        self.thread.start()

    def answer(self, path, status=200, body=b"", **headers):
        self.routes[path] = lambda request: respond(request, status, body, **headers)
        return self.url + path

    def serve(self, path, turtle, **headers):
        return self.answer(path, 200, PREFIXES + turtle, content_type="text/turtle", **headers)

    def redirect(self, path, location, status=302):
        return self.answer(path, status, location=location)

    def hang(self, path):
        self.routes[path] = lambda request: self.released.wait(120)
        return self.url + path

    @property
    def paths(self):
        return [request.path for request in self.requests if request.path != "/robots.txt"]

    def close(self):
        self.released.set()
        self.server.shutdown()
        self.server.server_close()
        self.thread.join()


def respond(request, status, body=b"", **headers):
    body = body.encode() if isinstance(body, str) else body
    request.send_response(status)
    for name, value in ({"content_length": len(body)} | headers).items():
        if value is not None:
            request.send_header(name.replace("_", "-"), str(value))
    request.end_headers()
    request.wfile.write(body)


def gaps(*sites):
    """The seconds between all requests to some sites."""
    arrivals = sorted(request.time for site in sites for request in site.requests)
    return [later - earlier for earlier, later in pairwise(arrivals)]


class Web:
    def __init__(self):
        self.sites = []

    def site(self, host=None, tls=None):
        self.sites.append(Site(host or str(NETWORK[len(self.sites) + 1]), tls))
        return self.sites[-1]

    def close(self):
        for site in self.sites:
            site.close()
