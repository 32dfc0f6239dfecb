"""The fast path, which answers for mementos before Flask, from a cache or a header template."""
