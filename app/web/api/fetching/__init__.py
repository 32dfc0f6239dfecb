"""The routes for what Everwas fetches: watches, profiles, crawls and their observations."""
