"""Repositories and their history: how it is stored, read, written and corrected.

docs/internals/storage.md explains the model.
"""
