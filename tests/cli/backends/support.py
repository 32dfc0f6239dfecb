"""A vocabulary in git, and a proxy that can be made to fail."""

import http.client
import os
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests import services


def vocabulary(*terms):
    return "@prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .\n" + "".join(
        f'<http://example.org/{one}> a rdfs:Class ; rdfs:label "{one}"@en .\n' for one in terms
    )


def git(folder, *arguments, day=1):
    facts = {"NAME": "Maintainer", "EMAIL": "m@example.org", "DATE": f"2020-01-{day:02}T12:00:00Z"}
    own = {f"GIT_{who}_{key}": facts[key] for who in ("AUTHOR", "COMMITTER") for key in facts}
    environment = os.environ | own | {"GIT_CONFIG_GLOBAL": os.devnull}
    command = [services.program("git"), "-C", folder, *arguments]
    subprocess.run(command, env=environment, check=True, capture_output=True)


def commit(folder, day, text, tag=None):
    folder.mkdir(exist_ok=True)
    git(folder, "init")
    (folder / "vocabulary.ttl").write_text(text)
    git(folder, "add", "vocabulary.ttl")
    git(folder, "commit", "-m", f"Day {day}", day=day)
    if tag:
        git(folder, "tag", tag)


class _Relay(BaseHTTPRequestHandler):
    def relay(self):
        proxy = self.server
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        proxy.seen.append((self.command, self.path, self.headers, body))
        fault = proxy.faults.pop(0) if proxy.faults else None
        if isinstance(fault, bytes):
            self.wfile.write(fault)
            return
        upstream = http.client.HTTPConnection(proxy.upstream)
        path = self.path.removeprefix(proxy.prefix)
        upstream.request(self.command, path, body or None, dict(self.headers))
        answer = upstream.getresponse()
        content = answer.read()
        upstream.close()
        if fault != "lose":
            self.send_response(answer.status)
            for name, value in answer.getheaders():
                if name.lower() not in ("content-length", "transfer-encoding", "connection"):
                    self.send_header(name, value)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content[:-5] if fault == "cut" else content)

    do_GET = do_PUT = do_POST = do_PATCH = relay  # noqa: N815

    def log_message(self, *_):
        pass


@contextmanager
def proxy_for(url, *faults, prefix=""):
    """Each request meets the next fault: "lose" or "cut" its answer, or bytes in place of it."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Relay) as proxy:
        proxy.upstream, proxy.prefix = url.removeprefix("http://"), prefix
        proxy.faults, proxy.seen = [*faults], []
        proxy.url = f"http://127.0.0.1:{proxy.server_port}{prefix}"
        threading.Thread(target=proxy.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield proxy
        finally:
            proxy.shutdown()
