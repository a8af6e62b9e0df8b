"""The NET functions, of IP addresses and URLs. They only read text: none reaches the network."""

import contextlib
import functools
import re
import socket
from typing import Any

from publicsuffixlist import PublicSuffixList

from truespan.schema.types import BYTES, INT64, STRING
from truespan.sql.functions.signatures import Functions, Signature, all_checked, checked, safely

_FAMILIES = {4: socket.AF_INET, 16: socket.AF_INET6}
_AUTHORITY = re.compile(r"(?:(?:[a-z][a-z0-9+.-]*+)?://|//)?([^/?#]*)", re.I | re.A)
_DOTS = re.compile("([.\u3002\uff0e\uff61])")
_MAX_HOST_LENGTH = 1000


def _from_string(text: str) -> bytes:
    try:
        return socket.inet_pton(socket.AF_INET6 if ":" in text else socket.AF_INET, text)
    except OSError:
        raise ValueError(
            f"NET.IP_FROM_STRING() encountered an unparseable IP-address: {text}"
        ) from None


def _family(size: int) -> int:
    if size not in _FAMILIES:
        raise ValueError(f"An IP address has 4 or 16 bytes, not {size}")
    return _FAMILIES[size]


def _mask(size: int, prefix_length: int) -> bytes:
    _family(size)
    if not 0 <= prefix_length <= 8 * size:
        raise ValueError(f"The prefix length must be from 0 to {8 * size}, not {prefix_length}")
    return ((1 << prefix_length) - 1 << 8 * size - prefix_length).to_bytes(size)


def _truncate(address: bytes, prefix_length: int) -> bytes:
    return bytes(map(int.__and__, address, _mask(len(address), prefix_length)))


def _from_int64(number: int) -> bytes:
    if not -(2**31) <= number < 2**32:
        raise ValueError(f"NET.IPV4_FROM_INT64() encountered an invalid integer IP: {number}")
    return (number % 2**32).to_bytes(4)


def _to_int64(address: bytes) -> int:
    if len(address) != 4:
        raise ValueError(f"An IPv4 address has 4 bytes, not {len(address)}")
    return int.from_bytes(address)


def _host(url: str) -> str | None:
    authority = _AUTHORITY.match(url.strip(" \t\n\v\f\r"))
    assert authority
    host = authority[1].rpartition("@")[2]
    if host.startswith("["):
        return "".join(host.partition("]")[:2])
    return host.partition(":")[0] or None


@functools.cache
def _suffixes() -> Any:
    return PublicSuffixList(accept_unknown=False, only_icann=True)


def _domain(url: str, more_labels: int) -> str | None:
    """The host's public suffix and so many labels before it, spelled as in the URL."""
    host = _host(url) or ""
    pieces = _DOTS.split(host[-_MAX_HOST_LENGTH:])  # Labels, with the dots between them.
    labels = pieces[::2] if pieces[-1] else pieces[:-2:2]
    with contextlib.suppress(UnicodeError):
        name = ".".join(each.encode("idna").decode() for each in labels).removeprefix(".")
        if suffix := _suffixes().publicsuffix(name):
            start = len(labels) - suffix.count(".") - 1 - more_labels
            return "".join(pieces[2 * start :]) if start >= 0 and labels[start] else None
    return None


FUNCTIONS: Functions = all_checked(
    {
        "NET.IP_FROM_STRING": [Signature((STRING,), BYTES, _from_string)],
        "NET.SAFE_IP_FROM_STRING": [Signature((STRING,), BYTES, safely(checked(_from_string)))],
        "NET.IP_TO_STRING": [
            Signature(
                (BYTES,), STRING, lambda address: socket.inet_ntop(_family(len(address)), address)
            )
        ],
        "NET.IP_NET_MASK": [Signature((INT64, INT64), BYTES, _mask)],
        "NET.IP_TRUNC": [Signature((BYTES, INT64), BYTES, _truncate)],
        "NET.IPV4_FROM_INT64": [Signature((INT64,), BYTES, _from_int64)],
        "NET.IPV4_TO_INT64": [Signature((BYTES,), INT64, _to_int64)],
        "NET.HOST": [Signature((STRING,), STRING, _host)],
        "NET.PUBLIC_SUFFIX": [Signature((STRING,), STRING, lambda url: _domain(url, 0))],
        "NET.REG_DOMAIN": [Signature((STRING,), STRING, lambda url: _domain(url, 1))],
    }
)
