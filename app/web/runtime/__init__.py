"""What runs below Flask: gunicorn, its sockets, the request log and metrics."""
