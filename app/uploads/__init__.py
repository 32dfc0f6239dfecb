"""Dumps and batches for a worker. They wait in the database, the only storage that hosts share."""
