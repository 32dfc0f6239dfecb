"""The values that templates show, such as terms, charts and notes, without any route."""
