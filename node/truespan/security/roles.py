"""The roles, weakest first. Each may do all that the ones before it may."""

import enum


class Role(enum.IntEnum):
    READER = 1
    WRITER = 2
    ADMIN = 3
    NODE = 4
    """Spanservers, timeslaves and the operator. It alone opens the peer and time ports."""

    def __str__(self) -> str:
        return self.name.lower()

    @property
    def organization(self) -> str:
        """Prefixed, so that a certificate made for another purpose has no role by chance."""
        return f"truespan:{self}"
