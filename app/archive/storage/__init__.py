"""How history is stored: keys, tables, compressed revisions, and the rules of a key's timeline."""
