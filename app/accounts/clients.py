"""Which addresses count as one client, for every limit and queue."""

import ipaddress
from functools import lru_cache


@lru_cache(maxsize=1024)
def network_of(address: str | None) -> str:
    """IPv6 addresses count by their /64, since a client with one of them has the whole network."""
    try:
        parsed = ipaddress.IPv6Address(address)
    except ValueError:
        return address or ""
    return str(parsed.ipv4_mapped or ipaddress.IPv6Network((int(parsed), 64), strict=False))
