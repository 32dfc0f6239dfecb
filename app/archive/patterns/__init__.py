"""The pattern index, which tells which keys may hold statements that match a triple pattern."""
