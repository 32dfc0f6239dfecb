"""Reading mementos, states, amendments and the change log from the database."""
