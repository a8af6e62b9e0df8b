"""The filters of ListInstances and ListSessions, such as `name:howl labels.env:*`."""

import re
from collections.abc import Iterable, Sequence

from truespan.api.messages import Message
from truespan.errors import InvalidArgument

_RULE = re.compile(r'\s*(?:and\s+)?([\w.-]+):(?:"([^"]*)"|([^\s"]+))\s*')
_LABEL = "labels."


def matching(text: str, resources: Iterable[Message], fields: Sequence[str] = ()) -> list[Message]:
    """Those that meet every rule. A rule is about one of `fields`, or about a label."""
    rules = _parse(text.strip().lower(), fields)
    return [each for each in resources if all(_meets(each, *rule) for rule in rules)]


def _parse(text: str, fields: Sequence[str]) -> list[tuple[str, str]]:
    rules, at = [], 0
    while at < len(text):
        rule = _RULE.match(text, at)
        if not rule or not (rule[1] in fields or rule[1].startswith(_LABEL)):
            forms = ", ".join(f"{field}:TEXT" for field in (*fields, f"{_LABEL}KEY"))
            raise InvalidArgument(f"Invalid filter at {text[at:]!r}: a rule is one of {forms}")
        rules.append((rule[1], rule[3] or rule[2]))
        at = rule.end()
    return rules


def _meets(resource: Message, field: str, wanted: str) -> bool:
    if field.startswith(_LABEL):
        value = resource.labels.get(field.removeprefix(_LABEL))
    else:
        value = getattr(resource, field) or None
    return value is not None and (wanted == "*" or wanted in value.lower())
