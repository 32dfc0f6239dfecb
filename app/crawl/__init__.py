"""The web crawler: it fetches lists of URIs, follows their links, and measures how they change.

The crawling follows the SWSE paper, and the measuring follows DyLDO.
See docs/reference/crawling.md.
"""
