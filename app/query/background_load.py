"""Loading a store in a background thread, for a web page that shows the progress and polls."""

import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from app import cancellation, derived_files, file_locks
from app.errors import EverwasError, Unavailable
from app.query import stores
from config import Settings

WAIT_SECONDS = 2.0  # how long a page waits for a load that it has started
_EXPIRY_SECONDS = 60


class StillLoading(Exception):
    def __init__(self, share: float | None) -> None:
        self.share = share
        """The fraction that is done, or None while the load is still queued."""


def load(settings: Settings, repo_id: int, name: str, work: Callable[[], None]) -> None:
    """Run `work` in a thread, and raise `StillLoading` unless it ends within `WAIT_SECONDS`.

    All requests that give the same `name` share one run. It is cancelled if none of them polls for
    `_EXPIRY_SECONDS`.
    """
    failures = settings.data_path("failed-loads")
    for old in failures.glob("*"):
        with suppress(FileNotFoundError):
            if time.time() - old.stat().st_mtime > _EXPIRY_SECONDS:
                old.unlink()
    failure, asked = failures / name, settings.data_path("locks") / name

    def check() -> None:
        with suppress(FileNotFoundError):
            if time.time() - asked.stat().st_mtime > _EXPIRY_SECONDS:
                raise cancellation.Cancelled

    def run(lock: file_locks.Lock) -> None:
        with lock, cancellation.checked_by(check):
            try:
                work()
            except cancellation.Cancelled:
                return
            except Exception as error:  # kept in a file, as another process may get the next poll
                is_known = isinstance(error, EverwasError)
                failures.mkdir(exist_ok=True)
                message = str(error) if is_known else "The data could not be loaded."
                derived_files.write_checked(failure, message.encode())
                if not is_known:
                    raise

    def raise_if_failed() -> None:
        with suppress(FileNotFoundError):
            try:
                message = derived_files.read_checked(failure).decode()
            except ValueError:
                message = "The data could not be loaded."
            failure.unlink()
            raise Unavailable(message)

    raise_if_failed()
    lock = file_locks.try_exclusive(settings, name)
    with suppress(FileNotFoundError):
        os.utime(asked)
    if lock:
        thread = threading.Thread(target=run, args=(lock,), daemon=True)
        thread.start()
        thread.join(WAIT_SECONDS)
        if not thread.is_alive():
            raise_if_failed()
            return
    raise StillLoading(stores.progress(settings, repo_id))
