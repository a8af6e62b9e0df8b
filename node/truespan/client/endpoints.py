"""An endpoint as a user types it, and why it may not answer."""

from truespan.errors import InvalidArgument
from truespan.runtime.tcp import split_address
from truespan.security.channel import Access

NOT_LISTENING = "nothing is listening there; is the universe up?"


def access_to(endpoint: str) -> Access:
    try:
        if "/" in (host := split_address(endpoint)[0]):
            raise ValueError(f"{endpoint!r} is a URL; give HOST:PORT")
    except ValueError as error:
        raise InvalidArgument(f"the endpoint {error}") from None
    return Access.chosen(host)
