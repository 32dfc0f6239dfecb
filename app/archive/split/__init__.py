"""Splitting the statements of a dump into one description for each resource."""
