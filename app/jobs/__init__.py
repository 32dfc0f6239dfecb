"""The worker process that runs background jobs on Huey, and the supervisor that restarts it."""
