"""Routes for keeping a history beyond this server: packages, mirrors and citations."""
