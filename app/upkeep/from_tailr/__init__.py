"""Importing the users, repositories and history of a TailR server into this archive."""
