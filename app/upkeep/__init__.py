"""What operators rely on: verification, backups, takedowns, moving in from TailR, status."""
