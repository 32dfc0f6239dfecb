"""The discovery index's tables, how sources are indexed, and which sources an IRI accepts."""
