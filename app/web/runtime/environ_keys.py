"""Keys of the WSGI environment through which `web/fastpath` and Flask exchange results.

With them, Flask does not repeat what the fast path has already read or counted.
"""

FAILURE = "everwas.failure"
"""To Flask: the exception that the fast path met, such as a database error."""
COUNTED = "everwas.counted"
"""To Flask: the rate limit has counted this request. The value is the error to raise, or None."""
PREFETCHED = "everwas.prefetched"
"""To Flask: an `Access`, a key and time, and a function that returns the memento for them."""
CACHEABLE = "everwas.cacheable"
"""From Flask: the response may be cached while this `Access` is valid."""
TEMPLATE_BASE = "everwas.template_base"
"""From Flask: the repository's URL, if `header_template` may use the response as a template."""
