"""Everwas, a self-hosted archive for Linked Data."""

__version__ = "0.1.0"
