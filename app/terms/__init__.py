"""The term index of one state: labels, classes and hierarchies, for browsing it."""
