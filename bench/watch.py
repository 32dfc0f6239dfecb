"""The memory that watching a large dump takes."""

import threading
from collections.abc import Iterator
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

from bench import histories
from bench.harness import Figure, check, scratch
from bench.imports import REPO


class _Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *_: object) -> None:
        pass


def figures(mariadb: str | None) -> Iterator[Figure]:
    with scratch(mariadb) as archive:
        (folder := archive.folder / "site").mkdir()
        histories.generate_large(folder, 200_000, 2)
        first, second = sorted(folder.iterdir())
        server = ThreadingHTTPServer(("127.0.0.1", 0), partial(_Quiet, directory=str(folder)))
        threading.Thread(target=server.serve_forever, daemon=True).start()
        archive.variables["EVERWAS_FETCH_ALLOW"] = "127.0.0.1"
        archive.run("repo", "add", REPO)
        archive.run("watch", "add", REPO, f"http://127.0.0.1:{server.server_port}/{first.name}")
        peaks = [archive.cost("watch", "run", REPO).megabytes]
        second.replace(first).touch()
        peaks.append(archive.cost("watch", "run", REPO).megabytes)
        server.shutdown()
        check(archive.run("releases", REPO).count(b"\n") == 3, "two releases")
        title = (
            f"Peak MB to watch a dump of {first.stat().st_size // 10**6} MB through two releases"
        )
        yield Figure(title, max(peaks), at_most=500)
