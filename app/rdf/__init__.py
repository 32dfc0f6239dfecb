"""Parsing and writing RDF, blank-node labels and patches, without network or database.

A statement is one line of canonical N-Quads, as UTF-8 `bytes` without the line feed. Comparing,
sorting, hashing and storing all work on those lines, so no term is ever interpreted.
"""
