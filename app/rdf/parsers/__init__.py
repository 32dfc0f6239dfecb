"""One parser for each RDF syntax, and what the parsers share."""
