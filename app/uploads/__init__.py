"""Uploads that a worker imports. They wait in the database, which is all that hosts share."""
