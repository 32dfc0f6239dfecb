"""What runs below Flask: gunicorn's worker, its sockets, the request log and metrics."""
