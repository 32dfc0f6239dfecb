"""Outgoing HTTP: address checks, robots.txt, delays between requests, and a record of each fetch.

docs/reference/fetching.md describes how it behaves.
"""
