"""The commands that fetch from the Web on a schedule: watches, profiles and crawls."""
