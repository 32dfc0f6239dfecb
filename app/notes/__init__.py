"""Release notes: two states in, and out come their differences in a maintainer's words."""
