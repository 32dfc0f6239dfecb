"""Loading a store for a page, which shows how far that is and asks again instead of waiting."""

import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from app import cancellation, file_locks
from app.errors import EverwasError, Unavailable
from app.query import stores
from config import Settings

WAIT_SECONDS = 2.0  # seconds that a page waits for a load that it has started
_FORGOTTEN_SECONDS = 60


class StillLoading(Exception):
    def __init__(self, share: float | None) -> None:
        self.share = share
        """How much is done, or None while it waits for its turn."""


def load(settings: Settings, repo_id: int, name: str, work: Callable[[], None]) -> None:
    """Returns once `work` is done. All pages that give the same `name` share one run of it."""
    failures = settings.data_path("failed-loads")
    for old in failures.glob("*"):
        with suppress(FileNotFoundError):
            if time.time() - old.stat().st_mtime > _FORGOTTEN_SECONDS:
                old.unlink()
    failure, asked = failures / name, settings.data_path("locks") / name

    def check() -> None:
        with suppress(FileNotFoundError):
            if time.time() - asked.stat().st_mtime > _FORGOTTEN_SECONDS:
                raise cancellation.Cancelled

    def run(lock: file_locks.Lock) -> None:
        with lock, cancellation.checked_by(check):
            try:
                work()
            except cancellation.Cancelled:
                return
            except Exception as error:  # the next request may come to another process
                is_known = isinstance(error, EverwasError)
                failures.mkdir(exist_ok=True)
                failure.write_text(str(error) if is_known else "The data could not be loaded.")
                if not is_known:
                    raise

    def tell_failure() -> None:
        with suppress(FileNotFoundError):
            if message := failure.read_text():
                failure.unlink()
                raise Unavailable(message)

    tell_failure()
    lock = file_locks.try_exclusive(settings, name)
    with suppress(FileNotFoundError):
        os.utime(asked)
    if lock:
        thread = threading.Thread(target=run, args=(lock,), daemon=True)
        thread.start()
        thread.join(WAIT_SECONDS)
        if not thread.is_alive():
            tell_failure()
            return
    raise StillLoading(stores.progress(settings, repo_id))
