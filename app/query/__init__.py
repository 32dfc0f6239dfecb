"""Running SPARQL queries in subprocesses, on cached pyoxigraph stores built from the archive."""
