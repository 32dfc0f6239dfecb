"""Keyword search for entities, with Tantivy."""
