"""Files, folders, archives, URLs and git, each turned into dated, named releases."""
