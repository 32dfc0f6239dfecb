"""Importing whole releases from dumps, in one transaction."""
