"""User accounts, logins, API tokens, access rights and rate limits."""
