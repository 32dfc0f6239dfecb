"""Code that prepares what templates show, such as terms, charts and notes. It has no routes."""
