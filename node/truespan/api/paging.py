"""Pages of a List call. A token is the last name served, so any server can continue a listing."""

import base64
from collections.abc import Iterable

from truespan.api.messages import Message
from truespan.errors import InvalidArgument, check_format

_FORMAT = 1
_MAX_PAGE_SIZE = 1000


def page(request: Message, resources: Iterable[Message]) -> tuple[list[Message], str]:
    """The resources that `request` asks for, in name order, and the next page's token."""
    size = min(request.page_size, _MAX_PAGE_SIZE) if request.page_size > 0 else _MAX_PAGE_SIZE
    after = _decode(request.page_token) if request.page_token else ""
    rest = sorted((r for r in resources if r.name > after), key=lambda resource: resource.name)
    if len(rest) <= size:
        return rest, ""
    token = bytes([_FORMAT]) + rest[size - 1].name.encode()
    return rest[:size], base64.b64encode(token).decode()


def _decode(token: str) -> str:
    try:
        raw = base64.b64decode(token, validate=True)
        name = raw[1:].decode()
    except ValueError:
        name = ""
    if not name.startswith("projects/"):
        raise InvalidArgument("Invalid page_token: it did not come from an earlier page")
    check_format("The page token", raw[0], _FORMAT)
    return name
