"""Truespan's side of each comparison."""

import contextlib
import copy
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.load import KEY, VALUE, Work
from tests.api.raw import Raw, row, write
from tests.support.universe import LocalUniverse, eventually
from truespan.api.messages import spanner_pb
from truespan.client.universe import UniverseClient
from truespan.server.universe_protocol import Row
from truespan.spec.policy import Assignment, Placement, Policy

_DATABASE = "bench"
NEVER_SPLIT = {"split_requests_per_s": 10**9, "split_bytes": 1 << 40}
"""A split in the middle of a run would be measured with it."""


@contextlib.contextmanager
def local_universe(zones: int = 3) -> Iterator[LocalUniverse]:
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalUniverse(Path(folder), "--zones", zones) as universe,
    ):
        yield universe


class Tables:
    """A new database of tables `T0`, `T1` and so on, each in a group of its own."""

    def __init__(self, endpoints: Sequence[str], count: int = 1, leader_zone: str = "") -> None:
        self.endpoints = endpoints
        self.client = UniverseClient(endpoints[0], 60)
        self.names = [f"T{number}" for number in range(count)]
        self._set_policy(leader_zone)
        ddl = "CREATE TABLE {} (K STRING(MAX) NOT NULL, V STRING(MAX)) PRIMARY KEY (K)"
        raw = Raw(endpoints[0])
        self.database = raw.create_database(*map(ddl.format, self.names), name=_DATABASE)
        self._session = raw.session(self.database).name
        raw.channel.close()
        assert len({self._place(name)["group"] for name in self.names}) == count

    def first(self, count: int) -> "Tables":
        (some := copy.copy(self)).names = self.names[:count]
        return some

    def _set_policy(self, leader_zone: str) -> None:
        if not leader_zone:
            policy = Policy(groups_per_server=max(3, len(self.names)), **NEVER_SPLIT)
        else:  # A placement starts with one group, so each table gets its own.
            zones = tuple(each["zone"] for each in self.client.status()["servers"])
            placements = tuple(Placement(name, zones, leader_zone) for name in self.names)
            own = (Assignment(name, _DATABASE, name) for name in self.names)
            policy = Policy(placements, (Assignment("T0", _DATABASE), *own), **NEVER_SPLIT)
        version = self.client.set_policy(policy)

        def is_settled() -> bool:
            status = self.client.status()
            placement = status["placement"] or {"roster_version": 0}
            is_followed = placement["roster_version"] >= version and placement["settled"]
            return is_followed and status["ready"]

        eventually(is_settled, "placement to settle", 120)

    def leader(self, table: str = "T0") -> dict:
        name = self._place(table)["leader"]
        return next(each for each in self.client.status()["servers"] if each["name"] == name)

    def leader_endpoint(self) -> str:
        return self.leader()["endpoint"]

    def commit(self, rows: int, keys: int) -> Work:
        """To one table, picked at random for each call."""
        return self._commits([[name] for name in self.names], rows, keys - rows + 1)

    def commit_across(self, keys: int) -> Work:
        """One row in each table."""
        return self._commits([self.names], 1, keys)

    def read(self, keys: int, **bound: object) -> Work:
        once = {"single_use": {"read_only": bound or {"strong": True}}}
        requests = self._reads({"keys": [row(KEY)]}, ["V"], transaction=once)
        return self._work("Read", requests, keys, 1, len(VALUE))

    def scan(self, rows: int, keys: int) -> Work:
        span = {"start_closed": row(KEY), "end_open": row(KEY)}
        requests = self._reads({"ranges": [span]}, ["K", "V"])
        return self._work("StreamingRead", requests, keys - rows + 1, rows, rows * len(VALUE))

    def select(self, keys: int) -> Work:
        return self.query("SELECT V FROM {} WHERE K = @a", keys, 1, len(VALUE))

    def query(self, sql: str, keys: int, stride: int, least_response_bytes: int = 0) -> Work:
        """Its parameters `@a` and `@b` are keys."""
        names = [name for name in "ab" if f"@{name}" in sql]
        requests = [
            spanner_pb.ExecuteSqlRequest(
                session=self._session,
                sql=sql.format(table),
                params=dict.fromkeys(names, KEY),
                param_types={name: {"code": "STRING"} for name in names},
            )
            for table in self.names
        ]
        return self._work("ExecuteSql", requests, keys, stride, least_response_bytes)

    def _place(self, table: str) -> dict:
        return self.client.locate(Row(self.database, table, ["k"]))

    def _reads(self, key_set: dict, columns: list[str], **more: object) -> list:
        fields = {"session": self._session, "key_set": key_set, "columns": columns, **more}
        return [spanner_pb.ReadRequest(table=name, **fields) for name in self.names]

    def _commits(self, choices: Sequence[Sequence[str]], rows: int, keys: int) -> Work:
        values = [(KEY, VALUE)] * rows
        requests = [
            spanner_pb.CommitRequest(
                session=self._session,
                single_use_transaction={"read_write": {}},
                mutations=[write("insert_or_update", *values, table=name) for name in tables],
            )
            for tables in choices
        ]
        return self._work("Commit", requests, keys, 1, 1)

    def _work(self, method: str, requests: list, *shape: int) -> Work:
        templates = [each.SerializeToString(deterministic=True) for each in requests]
        return Work(f"/google.spanner.v1.Spanner/{method}", templates, *shape)
