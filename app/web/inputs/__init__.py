"""Reading a request's parameters, headers and body."""
