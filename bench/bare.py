"""The baseline for rates: a Flask route that does nothing, under Everwas's options for gunicorn."""

import sys

from flask import Flask

from app.web.server import Server

app = Flask(__name__)


@app.get("/")
def hello() -> str:
    return "Hello"


if __name__ == "__main__":
    Server(lambda: app, f"127.0.0.1:{sys.argv[1]}", workers=2).run()
