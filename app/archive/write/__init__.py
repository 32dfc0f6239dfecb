"""The write lock and the writer, and all writes other than imports: pushes, patches and graphs."""
