"""Feeds of changes (Atom, JSON and LDES), VoID descriptions, and the WebSub hub.

See docs/reference/feeds.md.
"""
