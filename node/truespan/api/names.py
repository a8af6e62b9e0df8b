"""Resource names, such as `projects/P/instances/I/databases/D/sessions/S`."""

import re

from truespan.errors import InvalidArgument

DEFAULT_INSTANCE = "projects/default/instances/default"


class _Shape:
    def __init__(self, kind: str, *collections: str) -> None:
        self._kind = kind
        self._example = "/".join(f"{name}/<{name[:-1]}>" for name in collections)
        self._match = re.compile(
            "/".join(rf"{name}/[\w.:-]{{1,128}}" for name in collections), re.ASCII
        ).fullmatch

    def check(self, name: str) -> str:
        if not self._match(name):
            raise InvalidArgument(f"Invalid {self._kind} name {name!r}: expected {self._example}")
        return name


PROJECT = _Shape("project", "projects")
INSTANCE_CONFIG = _Shape("instance config", "projects", "instanceConfigs")
INSTANCE = _Shape("instance", "projects", "instances")
DATABASE = _Shape("database", "projects", "instances", "databases")
SESSION = _Shape("session", "projects", "instances", "databases", "sessions")


def parent(name: str) -> str:
    return name.rsplit("/", 2)[0]


def last_part(name: str) -> str:
    return name.rpartition("/")[2]


_LABEL_KEY = re.compile(r"[a-z][a-z0-9_-]{0,62}")
_LABEL_VALUE = re.compile(r"[a-z0-9_-]{0,63}")
_MAX_LABELS = 64


def check_labels(labels: dict[str, str]) -> None:
    if len(labels) > _MAX_LABELS:
        raise InvalidArgument(f"There are {len(labels)} labels; the limit is {_MAX_LABELS}")
    for key, value in labels.items():
        if not (_LABEL_KEY.fullmatch(key) and _LABEL_VALUE.fullmatch(value)):
            raise InvalidArgument(
                f"Invalid label {key!r}: {value!r}. Keys start with a letter; both parts are at "
                "most 63 lowercase letters, digits, hyphens and underscores"
            )
