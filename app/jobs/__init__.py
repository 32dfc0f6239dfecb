"""What runs in the background, on Huey."""
