"""Operators' tasks: verification, backups, takedowns, purging, status and migration from TailR."""
