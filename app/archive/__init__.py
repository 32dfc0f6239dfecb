"""Repositories and their history. docs/storage.md explains the model."""
