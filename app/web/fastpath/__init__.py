"""Mementos that are answered before Flask, from a cache or from a template of headers."""
