"""Batches: many pushes and deletions, one on each line of JSON, stored in one transaction."""
