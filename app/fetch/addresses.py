"""Which IP addresses Everwas may connect to. Nothing here resolves names or connects."""

from collections.abc import Iterable
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network
from urllib.parse import urlsplit

Network = IPv4Network | IPv6Network

_GLOBAL_UNICAST = ip_network("2000::/3")
_LOCALHOST = {"localhost": ["127.0.0.1", "::1"]}
_NAT64 = ip_network("64:ff9b::/96")
# Special networks that `is_global` counts as public in some Python versions.
_SPECIAL = [
    ip_network(text) for text in ("192.0.0.0/24", "192.88.99.0/24", "2001::/23", "3fff::/20")
]


def is_allowed(text: str, allowed: Iterable[Network]) -> bool:
    address = ip_address(text)
    if isinstance(address, IPv6Address) and address.ipv4_mapped:
        address = address.ipv4_mapped
    return _is_public(address) or any(address in network for network in allowed)


def _is_public(address: IPv4Address | IPv6Address) -> bool:
    if isinstance(address, IPv6Address):
        # NAT64 and 6to4 addresses are routed to the IPv4 address that they contain.
        if address in _NAT64:
            return _is_public(IPv4Address(address.packed[-4:]))
        if address.sixtofour:
            return _is_public(address.sixtofour)
        if address not in _GLOBAL_UNICAST:
            return False
    special = address.is_multicast or any(address in network for network in _SPECIAL)
    return address.is_global and not special


def is_refused_without_dns(url: str, allowed: Iterable[Network]) -> bool:
    """Whether the URL's host is a forbidden address, as far as can be seen without DNS."""
    try:
        host = urlsplit(url).hostname or ""
        return not any(is_allowed(one, allowed) for one in _LOCALHOST.get(host, [host]))
    except ValueError:
        return False
