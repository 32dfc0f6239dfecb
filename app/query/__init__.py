"""Answering SPARQL queries, in other processes and on stores that can always be rebuilt."""
