"""Repositories and their history: how it is stored, read, written and corrected.

docs/storage.md explains the model.
"""
