"""What the discovery index stores about each source, and whose statements count for an IRI."""
