"""A git repository's commits or tags as releases."""
