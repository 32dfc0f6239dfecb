"""A mirror's check that dies after some steps: python -m tests.copies.killed_sync REPO STEPS"""

import os
import signal
import sys
from itertools import count

import pytest

from app.archive.write.writer import Writer
from app.cli import main
from app.copies.receive_history import Receiver
from app.watch import mirrors

STEPS = (
    (Receiver, "plan"),
    (Receiver, "store"),
    (Writer, "store"),
    (Writer, "finish"),
    (mirrors, "forget"),
    (mirrors.Mirror, "_write"),
)


def die_after(patch, steps, die):
    done = count(1)

    def counted(function):
        def run(*arguments, **options):
            result = function(*arguments, **options)
            if next(done) == steps:
                die()
            return result

        return run

    for owner, name in STEPS:
        patch.setattr(owner, name, counted(getattr(owner, name)))


if __name__ == "__main__":
    die_after(pytest.MonkeyPatch(), int(sys.argv[2]), lambda: os.kill(os.getpid(), signal.SIGKILL))
    main(["watch", "run", sys.argv[1]])
