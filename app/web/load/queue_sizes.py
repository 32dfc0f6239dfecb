"""The queue for each kind of request, with its capacity and concurrency in one process.

The concurrency of these queues, the quick threads and the concurrency of `lock_queue` add up to the
64 database connections that a process may have. So a quick request always gets a connection.
"""

from flask import Request

from app.fair_queue import Concurrency, Queue
from app.web import routes
from config import Settings

_READER_TIMEOUT = 60  # seconds


def queues(settings: Settings) -> dict[str, Queue]:
    def reads(
        what: str, capacity: int, concurrency: Concurrency, timeout: float = _READER_TIMEOUT
    ) -> Queue:
        return Queue(what, capacity, concurrency, timeout, drops=True)

    def writes(what: str, capacity: int, concurrency: Concurrency) -> Queue:
        timeout = max(_READER_TIMEOUT, settings.lock_timeout.total_seconds())
        return Queue(what, capacity, concurrency, timeout)

    engines = max(2, settings.query_processes)
    queries = Concurrency(engines + 6, engines + 4, engines + 2, engines + 1)
    return {
        "pages": reads("requests", 512, Concurrency(total=6, client=3, repo=4, pair=3)),
        "scans": reads("scans", 256, Concurrency(total=4, client=3, repo=3, pair=2)),
        "exports": reads("dumps and diffs", 64, Concurrency(total=4, client=2, repo=3, pair=1)),
        "queries": reads("queries", 128, queries, 5 * _READER_TIMEOUT),  # stores may be loading
        "pushes": writes("pushes", 512, Concurrency(total=6, client=2, repo=4, pair=2)),
        "imports": writes("imports", 128, Concurrency(total=3, client=2, repo=2, pair=1)),
        "settings": writes("changes", 256, Concurrency(total=5, client=3, repo=2, pair=2)),
        "accounts": writes("sign-ins and changes to accounts", 256, Concurrency(4, 2, 2, 2)),
        # These have only a capacity. A large transfer takes several units of it.
        "uploads": Queue("uploads", 512),
        "downloads": Queue("downloads", 512),
        "answers": Queue("large answers", 512),
    }


def weight(size: int) -> int:
    return min(16, 1 + (size >> 21))


def kind_of(request: Request) -> str | None:
    """The queue that a request starts in, or None if its route is declared quick.

    A view that finds that it has more work moves to another queue with `admission.needs`.
    """
    if (route := routes.of(request)) is None or (method := request.method) == "OPTIONS":
        return None
    kind = route.queue(request) if callable(route.queue) else route.queue
    if kind is None:
        return "pages" if method in ("GET", "HEAD") else "settings"
    return None if kind == "quick" else kind
