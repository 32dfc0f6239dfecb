"""Search and lookup across all public repositories, modelled on Sindice and SWSE.

Everything here except pings and rejected links is derived from the archive's change log, and can be
rebuilt. See docs/reference/discovery.md.
"""
