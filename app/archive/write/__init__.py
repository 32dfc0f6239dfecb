"""The write lock and the writer, and the writes that are no import: pushes, patches and graphs."""
