"""Monitoring single URIs: collecting what the Web says about each, and reporting what changes.

It follows All About That (Vesse, Hall and Carr, 2010). See docs/reference/monitoring.md.
"""
