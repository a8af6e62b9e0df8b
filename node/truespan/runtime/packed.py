"""The base of the values that are sent and stored most often."""

from typing import dataclass_transform

import msgspec


@dataclass_transform(frozen_default=True)
class Packed(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """Encoded by position, so a field may only be added at the end, with a default.

    The garbage collector does not track these: one must never be part of a cycle.
    """
