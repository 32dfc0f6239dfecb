"""Judging a change by its effect on those who use the old version."""
