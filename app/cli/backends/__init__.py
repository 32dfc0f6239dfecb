"""Where a command finds its repository: in the database, or on a server."""
