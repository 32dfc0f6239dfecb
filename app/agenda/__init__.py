"""The table of background jobs, with their schedules and leases. `app/jobs` runs them."""
