"""TLS or plain text: the one rule, for servers and for the commands that call them."""

import ipaddress
import os
from pathlib import Path

from truespan.errors import InvalidArgument

TLS_DIR = "TRUESPAN_TLS_DIR"
SERVER_NAME = "TRUESPAN_TLS_SERVER_NAME"
PLAIN_TEXT = "TRUESPAN_PLAIN_TEXT"


def tls_folder(host: str) -> Path | None:
    """The certificates with which to listen on `host` or call it. None means plain text."""
    folder, is_plain = os.environ.get(TLS_DIR), os.environ.get(PLAIN_TEXT, "")
    if is_plain not in ("", "0", "1"):
        raise InvalidArgument(f"{PLAIN_TEXT} must be 0 or 1, not {is_plain!r}")
    if folder and is_plain == "1":
        raise InvalidArgument(f"give --tls-dir ({TLS_DIR}) or --plain-text, not both")
    if not folder and is_plain != "1" and not is_loopback(host):
        raise InvalidArgument(
            f"{host!r} is not loopback, so give --tls-dir, or --plain-text to go without "
            "encryption and authentication"
        )
    return Path(folder) if folder else None


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
