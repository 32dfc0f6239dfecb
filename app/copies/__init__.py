"""Exact copies of a repository's history: packages, and the updates that keep a mirror current."""
