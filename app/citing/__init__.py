"""Citations of a release, a resource or a query's result, and bundles that can be checked."""
