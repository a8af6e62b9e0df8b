"""Where a process listens, and how others reach it."""

import contextlib
import socket
from collections.abc import Iterator
from dataclasses import dataclass

from truespan.errors import FailedPrecondition, InvalidArgument

_EVERY_INTERFACE = ("", "0.0.0.0", "::")


@dataclass(frozen=True)
class Addresses:
    bind_host: str
    advertised_host: str
    client_port: int
    peer_port: int
    time_port: int
    http_port: int

    def __post_init__(self) -> None:
        if self.advertised_host in _EVERY_INTERFACE:
            raise InvalidArgument(
                f"others cannot reach this server at {self.advertised_host!r}; "
                "give --advertise-host"
            )

    def advertised(self, port: int) -> str:
        return join_address(self.advertised_host, port)


def join_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def family_of(host: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in host else socket.AF_INET


@contextlib.contextmanager
def binding(host: str, port: int, flag: str) -> Iterator[None]:
    """Turns a failure to bind into an error that names the address and the flag that sets it."""
    try:
        yield
    except OSError as error:
        cause = (error.strerror or str(error)).rpartition(": ")[2].lower()
        raise FailedPrecondition(
            f"cannot listen on {join_address(host, port)} ({flag}): {cause}"
        ) from None


def reserve_port(host: str, port: int = 0) -> socket.socket:
    """A socket that is bound and does not listen.

    While it is open the kernel gives the port to nobody by chance, yet a server that asks for it
    by number, with SO_REUSEADDR as all of ours do, gets it.
    """
    reservation = socket.socket(family_of(host))
    try:
        reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reservation.bind((host, port))
    except OSError:
        reservation.close()
        raise
    return reservation
