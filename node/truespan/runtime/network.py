"""Messages between processes. They may be lost, repeated, delayed or reordered, never altered."""

from collections.abc import Callable
from typing import Protocol

Receiver = Callable[[str, bytes], None]
"""Takes an address that reaches the sender, and the message."""


class Network(Protocol):
    def receive_with(self, receiver: Receiver) -> None: ...

    def send(self, address: str, payload: bytes) -> None:
        """Never blocks or fails: what cannot be delivered is dropped."""
