"""The layer below Flask: gunicorn's worker, its sockets, proxies, the request log and metrics."""
