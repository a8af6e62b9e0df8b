import contextlib
import json
from pathlib import Path

import grpc
import pytest

from tests.clients.bank import Bank
from tests.support.certificates import issued, now, trusting, written
from tests.support.universe import TIMESLAVE, LocalUniverse, eventually, http_get
from truespan.client.universe import UniverseClient
from truespan.errors import Unavailable
from truespan.security.authority import new_authority
from truespan.security.channel import Access
from truespan.security.credentials import Credentials, fingerprint
from truespan.security.roles import Role


def timeslave_http(universe: LocalUniverse) -> str:
    words = eventually(lambda: universe.processes().get(TIMESLAVE), "a timeslave").cmdline()
    return f"127.0.0.1:{words[words.index('--http-port') + 1]}"


def install(universe: LocalUniverse, folder: Path, credentials: Credentials) -> None:
    written(folder, credentials)
    addresses = [server["http"] for server in universe.servers.values()]
    addresses.append(timeslave_http(universe))
    wanted = {
        "certificate": fingerprint(credentials.certificate),
        "trusted": [fingerprint(each) for each in credentials.trusted],
    }
    eventually(
        lambda: all(json.loads(http_get(at, "/certificates")[1]) == wanted for at in addresses),
        "every process to load the files",
    )


def test_the_authority_changes_under_transfers_with_no_restart(tmp_path: Path) -> None:
    old = new_authority(now())
    new = new_authority(now(), predecessor=old)
    node, renewed = issued(old, Role.NODE), issued(new, Role.NODE)
    folder = written(tmp_path / "node", node)
    before, after = Access(issued(old, Role.ADMIN)), Access(issued(new, Role.ADMIN))
    with before.in_use(), LocalUniverse(tmp_path, "--tls-dir", folder) as universe:
        universe.wait_until_whole()
        endpoint, processes = universe.endpoints[0], universe.processes()
        bank = Bank(universe.endpoints, tls_dir=written(tmp_path / "old", before.credentials))
        bank.create()
        with after.in_use(), pytest.raises(Unavailable):
            UniverseClient(endpoint).status()

        with bank.running(tellers=2):
            for step in (trusting(node, old, new), trusting(renewed, old, new)):
                bank.wait_for_transfers(10)
                install(universe, folder, step)
            # An application that has heard nothing of the new authority can still connect.
            assert UniverseClient(endpoint).status()["ready"]
            bank.wait_for_transfers(30)
        bank.verify()
        assert bank.ledger.outages == []

        moved = Bank(universe.endpoints, tls_dir=written(tmp_path / "new", after.credentials))
        moved.ledger = bank.ledger
        with before.channel(endpoint) as channel, moved.running(tellers=2):
            status = channel.unary_unary("/truespan.v1.Universe/Status")
            status(b"")
            install(universe, folder, renewed)
            with pytest.raises(grpc.RpcError, match="no longer trusted"):
                status(b"")
            moved.wait_for_transfers(30)
        moved.verify()
        assert moved.ledger.outages == []
        assert universe.processes() == processes
        with pytest.raises(Unavailable):
            UniverseClient(endpoint).status()

        # A process that has only ever known the new authority is let in by the others.
        with after.in_use():
            universe.kill("zone-b-0", TIMESLAVE)
            universe.wait_until_whole()

        def has_time() -> bool:
            with contextlib.suppress(ConnectionError):
                return http_get(timeslave_http(universe), "/readyz")[0] == 200
            return False

        eventually(has_time, "the timeslave to be let in")
