"""Watches: a repository follows a source on a schedule, and each new state becomes a release."""
