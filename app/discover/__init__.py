"""Finding things in all public repositories, after Sindice and SWSE. See docs/discovery.md.

All of it but pings is derived from the archive's change log, and can be rebuilt.
"""
