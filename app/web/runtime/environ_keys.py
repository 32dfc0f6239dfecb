"""Keys of the WSGI environment, by which Flask and what answers before it tell each other things.

Whatever has been found out or counted before Flask is not done a second time.
"""

FAILURE = "everwas.failure"
"""To Flask: why the database gave no answer."""
COUNTED = "everwas.counted"
"""To Flask: the request has been counted for the rate limit. The refusal, or None."""
PREFETCHED = "everwas.foreseen"
"""To Flask: a grant, a key and time, and what gives the memento there."""
CACHEABLE = "everwas.vouched"
"""From Flask: the grant on which alone the answer rests, if it may be kept."""
TEMPLATE_BASE = "everwas.usual"
"""From Flask: the repository's URL, if the answer can be a model for `shortcuts`."""
