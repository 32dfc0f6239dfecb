"""Importing the output of an LDspider crawl, such as one week of DyLDO."""
