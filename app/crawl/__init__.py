"""Crawling, after SWSE, and measuring change, after DyLDO. See docs/crawling.md."""
