"""The commands for operators: users, the database, the server, the index and backups."""
