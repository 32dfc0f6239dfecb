"""Classification only. Nothing here connects to anything."""

from ipaddress import ip_network

import pytest

from app.fetch.addresses import is_allowed
from app.fetch.outcomes import FetchFailure
from app.fetch.urls import locate


@pytest.mark.parametrize(
    "address",
    [
        *("127.0.0.1", "0.0.0.0", "10.1.2.3", "172.16.0.1", "192.168.1.1", "169.254.169.254"),
        *("100.64.0.1", "192.0.0.9", "198.18.0.1", "224.0.0.1", "255.255.255.255"),
        *("::", "::1", "fe80::1", "fc00::1", "fec0::1", "ff0e::1", "2001:db8::1", "2001::1"),
        *("::ffff:10.0.0.1", "::10.0.0.1", "64:ff9b::10.0.0.1", "64:ff9b:1::1", "2002:a00:1::"),
    ],
)
def test_an_address_that_is_not_public_is_refused(address):
    assert not is_allowed(address, [])


@pytest.mark.parametrize(
    "address", ["8.8.8.8", "2606:4700::1", "::ffff:8.8.8.8", "64:ff9b::8.8.8.8"]
)
def test_a_public_address_is_allowed(address):
    assert is_allowed(address, [])


def test_a_listed_range_is_allowed_and_no_more():
    ranges = [ip_network("10.1.0.0/16"), ip_network("fd00::/8")]
    addresses = ["10.1.2.3", "::ffff:10.1.2.3", "fd00::1", "10.2.0.1"]

    assert [is_allowed(address, ranges) for address in addresses] == [True, True, True, False]


@pytest.mark.parametrize(
    ("url", "domain", "target"),
    [
        ("http://A.b.Example.co.uk./x#y", "example.co.uk", "/x"),
        ("https://one.github.io?a", "github.io", "/?a"),
        (
            "http://bücher.example/Łódź a%2F%",
            "xn--bcher-kva.example",
            "/%C5%81%C3%B3d%C5%BA%20a%2F%25",
        ),
        ("http://127.0.1.1:8080/", "127.0.1.1", "/"),
        ("http://[::1]/", "::1", "/"),
    ],
)
def test_pay_level_domains_and_request_targets(url, domain, target):
    assert (locate(url).domain, locate(url).target) == (domain, target)


@pytest.mark.parametrize(
    "url",
    [
        "file:///etc/hosts",
        "urn:x",
        "http://",
        "http://u:p@a.test/",
        "http://a.test:99999/",
        "http://a b/",
        "http://a\r\n.test/",
    ],
)
def test_what_is_no_plain_web_address_is_refused(url):
    with pytest.raises(FetchFailure, match="cannot be fetched"):
        locate(url)
