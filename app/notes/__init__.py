"""Release notes: comparing two states of a dataset, and describing the changes term by term."""
