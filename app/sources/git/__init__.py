"""Importing the commits or tags of a local or remote git repository as releases."""
