"""Routes for asking about the past: SPARQL, series, statements and volatility."""
