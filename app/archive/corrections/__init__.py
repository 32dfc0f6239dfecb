"""Taking things back: removing a release, purging a key, and the trash for repositories."""
