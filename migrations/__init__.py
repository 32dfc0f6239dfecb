"""The history of the schema. `app.db.migrate` runs it."""
