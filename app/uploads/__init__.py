"""Uploads that a worker imports. They wait in the database, the only storage that hosts share."""
