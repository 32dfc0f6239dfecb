"""Database access: connections, transactions, and all that differs between SQLite and MariaDB."""
