"""Repositories made by the real git."""

import os
import re
import subprocess

from tests import services
from tests.local_web import respond
from tests.support import PREFIXES


class Project:
    def __init__(self, folder, *options):
        self.folder, self.day = folder, 0
        folder.mkdir()
        self.git("init", "--initial-branch=main", *options)

    def __str__(self):
        return str(self.folder)

    def git(self, *arguments, time="2020-01-01T00:00:00Z", stdin=None):
        own = {"NAME": "Éditeur", "EMAIL": "editor@ex.test", "DATE": time}
        variables = {f"GIT_{who}_{n}": v for who in ("AUTHOR", "COMMITTER") for n, v in own.items()}
        variables |= {"GIT_CONFIG_GLOBAL": os.devnull, "GIT_CONFIG_NOSYSTEM": "1"}
        return (
            subprocess.run(
                [services.program("git"), "-C", self.folder, *map(str, arguments)],
                env=os.environ | variables,
                input=stdin,
                capture_output=True,
                check=True,
            )
            .stdout.decode()
            .strip()
        )

    def commit(self, files, message="Edit", time=None, tag=None):
        """Text is Turtle, bytes are taken as they are, and None removes. Each is a day later."""
        for name, content in files.items():
            (path := self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            if content is None:
                path.unlink()
            else:
                path.write_bytes(
                    content if isinstance(content, bytes) else f"{PREFIXES}\n{content}".encode()
                )
        self.day += 1
        self.git("add", "-A")
        self.git(
            "commit",
            "--allow-empty",
            "-m",
            message,
            time=time or f"2020-01-{self.day:02}T00:00:00Z",
        )
        if tag:
            self.git("tag", tag)
        return self.git("rev-parse", "HEAD")


def serve(site, project, version="2"):
    """Through git's own server. Returns the URL, and a list that gets each answer's body."""
    answers = []

    def backend(request):
        path, _, query = request.path.partition("?")
        variables = {
            "GIT_PROJECT_ROOT": str(project.folder.parent),
            "GIT_HTTP_EXPORT_ALL": "1",
            "GIT_PROTOCOL": request.headers.get("Git-Protocol", "") * (version == "2"),
            "PATH_INFO": path,
            "QUERY_STRING": query,
            "REQUEST_METHOD": request.command,
            "CONTENT_TYPE": request.headers.get("Content-Type", ""),
        }
        sent = request.rfile.read(int(request.headers.get("Content-Length", 0)))
        command = [services.program("git"), "http-backend"]
        done = subprocess.run(command, env=os.environ | variables, input=sent, capture_output=True)
        head, _, body = done.stdout.partition(b"\r\n\r\n")
        answers.append(body)
        respond(
            request, 200, body, content_type=re.search(b"Content-Type: (\\S+)", head)[1].decode()
        )

    for path in ("info/refs", "git-upload-pack"):
        site.routes[f"/{project.folder.name}/{path}"] = backend
    return f"{site.url}/{project.folder.name}", answers
