"""Reading mementos, states and the change log, each from one snapshot of the database."""
