"""The connection to SQLite or MariaDB, transactions, and all that differs between the two."""
