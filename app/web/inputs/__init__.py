"""Reading and validating a request's parameters, headers and body, for the API and the pages."""
