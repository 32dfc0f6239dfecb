"""What is due, and who is doing it. `jobs` runs it; the features below `jobs` put work here."""
