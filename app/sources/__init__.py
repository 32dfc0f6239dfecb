"""Turning files, folders, archives, URLs and git repositories into dated, named releases."""
