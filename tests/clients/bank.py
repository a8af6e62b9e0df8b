"""A bank that catches a database losing, repeating or reordering a transaction.

Tellers move money between `Checking` and `Savings`, which are in different Paxos groups, each
teller through its own endpoint, while an auditor adds up snapshots. Every acknowledged commit goes
into a `Ledger`, which `Bank.verify` holds the database to, at once or after any fault.

This file needs only google-cloud-spanner, so it can be copied into a pod and run there:

    python bank.py --endpoint HOST:PORT [--endpoint ...] [--seconds 10] [--ledger FILE]
    python bank.py --endpoint HOST:PORT --ledger FILE --verify-only
"""

import argparse
import contextlib
import itertools
import json
import os
import random
import select
import sys
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from unittest import mock

from google.api_core import exceptions
from google.api_core.retry import Retry, if_exception_type
from google.auth.credentials import AnonymousCredentials
from google.cloud import spanner
from google.cloud.spanner_v1 import _helpers, param_types

SELF_HOSTED, EMULATOR = "self-hosted", "emulator"
OPENING_BALANCE = 1_000
TABLES = ("Checking", "Savings")
SCHEMA = [
    *(
        f"CREATE TABLE {t} (Id INT64 NOT NULL, Balance INT64 NOT NULL) PRIMARY KEY (Id)"
        for t in TABLES
    ),
    """CREATE TABLE Transfers (
        Id STRING(32) NOT NULL,
        CheckingId INT64 NOT NULL,
        SavingsId INT64 NOT NULL,
        Amount INT64 NOT NULL,
        CommittedAt TIMESTAMP NOT NULL OPTIONS (allow_commit_timestamp = true)
    ) PRIMARY KEY (Id)""",
]
_TRANSFER_COLUMNS = ("Id", "CheckingId", "SavingsId", "Amount", "CommittedAt")

# Left to itself the client repeats a read against a dead server for ever, with no pause.
_BRIEFLY = Retry(if_exception_type(exceptions.ServiceUnavailable), 0.05, 0.5, timeout=2)
_PATIENTLY = _BRIEFLY.with_timeout(60)
_OUTAGES = (
    exceptions.Aborted,
    exceptions.Cancelled,
    exceptions.DeadlineExceeded,
    exceptions.RetryError,
    exceptions.ServiceUnavailable,
    exceptions.Unknown,
)


def connect(
    endpoint: str, mode: str = SELF_HOSTED, project: str = "default", tls_dir: Path | None = None
) -> spanner.Client:
    """The only way that tests build a client: it talks to `endpoint` and to nothing else."""
    _helpers._cloud_region = "global"  # Otherwise the client asks a cloud metadata host.
    if tls_dir is None and os.environ.get("TRUESPAN_TLS_DIR"):
        tls_dir = Path(os.environ["TRUESPAN_TLS_DIR"])
    if mode == EMULATOR:
        with mock.patch.dict(os.environ, SPANNER_EMULATOR_HOST=endpoint):
            return spanner.Client(project, AnonymousCredentials(), disable_builtin_metrics=True)
    with mock.patch.dict(os.environ):
        os.environ.pop("SPANNER_EMULATOR_HOST", None)
        return spanner.Client(
            credentials=AnonymousCredentials(),
            instance_type="omni",
            client_options={"api_endpoint": endpoint},
            use_plain_text=tls_dir is None,
            ca_certificate=tls_dir and tls_dir / "ca.crt",
            client_certificate=tls_dir and tls_dir / "tls.crt",
            client_key=tls_dir and tls_dir / "tls.key",
        )


class Violation(AssertionError):
    """The database broke a promise."""


@dataclass(frozen=True)
class Transfer:
    """An acknowledged commit. It began and was acknowledged by this host's monotonic clock."""

    id: str
    commit_ns: int
    began_ns: int
    acknowledged_ns: int


@dataclass
class Ledger:
    transfers: list[Transfer] = field(default_factory=list)
    audits: int = 0
    outages: list[str] = field(default_factory=list)
    """Calls that failed as they may during a fault. Such a transfer may or may not have applied."""
    violations: list[str] = field(default_factory=list)

    def save(self, path: Path) -> None:
        path.write_text(json.dumps(asdict(self)))

    @classmethod
    def load(cls, path: Path) -> "Ledger":
        fields = json.loads(path.read_text())
        return cls(**fields | {"transfers": [Transfer(**t) for t in fields["transfers"]]})

    def longest_pause_s(self) -> float:
        times = sorted(transfer.acknowledged_ns for transfer in self.transfers)
        return max((b - a for a, b in itertools.pairwise(times)), default=0) / 1e9

    def check_real_time_order(self) -> None:
        """A transfer that began after another was acknowledged has the later commit timestamp."""
        unacknowledged = sorted(self.transfers, key=lambda t: t.acknowledged_ns, reverse=True)
        newest_ns = 0
        for transfer in sorted(self.transfers, key=lambda t: t.began_ns):
            while unacknowledged[-1].acknowledged_ns < transfer.began_ns:
                newest_ns = max(newest_ns, unacknowledged.pop().commit_ns)
            if transfer.commit_ns <= newest_ns:
                raise Violation(f"{transfer} began after a commit at {newest_ns} was acknowledged")


class Bank:
    def __init__(
        self,
        endpoints: Sequence[str],
        database: str = "bank",
        mode: str = SELF_HOSTED,
        accounts: int = 10,
        tls_dir: Path | None = None,
    ) -> None:
        self.accounts = accounts
        self.ledger = Ledger()
        self.databases = [
            connect(endpoint, mode, tls_dir=tls_dir)
            .instance("default")
            .database(database, ddl_statements=SCHEMA)
            for endpoint in endpoints
        ]

    def create(self) -> None:
        """Creates the database and opens the accounts."""
        self.databases[0].create().result(60)
        rows = [(account, OPENING_BALANCE) for account in range(self.accounts)]
        with self.databases[0].batch() as batch:
            for table in TABLES:
                batch.insert(table, ("Id", "Balance"), rows)

    @contextlib.contextmanager
    def running(
        self, tellers: int = 4, seconds: float = 120, limit: int = 100_000
    ) -> Iterator[Ledger]:
        """Works in the background until the block ends, `seconds` pass or `limit` transfers do."""
        stop, deadline = threading.Event(), time.monotonic() + seconds

        def repeat(step, place: int, pause_s: float) -> None:
            for turn in range(limit):
                if stop.wait(pause_s) or time.monotonic() > deadline:
                    return
                if len(self.ledger.transfers) >= limit:
                    return
                try:
                    step(self.databases[place % len(self.databases)], turn)
                except _OUTAGES as error:
                    self.ledger.outages.append(repr(error))
                    place += 1
                except Exception as error:
                    self.ledger.violations.append(repr(error))
                    return

        jobs = [(self._transfer, teller, 0) for teller in range(tellers)]
        jobs.append((lambda _, turn: self._audit(turn), 0, 0.02))
        # Daemons, because the client retries a commit to a dead server for an hour.
        threads = [threading.Thread(target=repeat, args=job, daemon=True) for job in jobs]
        for thread in threads:
            thread.start()
        try:
            yield self.ledger
        finally:
            stop.set()
            give_up = time.monotonic() + 5
            for thread in threads:
                thread.join(max(0, give_up - time.monotonic()))

    def wait_for_transfers(self, count: int, timeout_s: float = 60) -> None:
        """Returns when `count` transfers that began after this call have been acknowledged."""
        called_ns, known = time.monotonic_ns(), len(self.ledger.transfers)
        while sum(t.began_ns > called_ns for t in self.ledger.transfers[known:]) < count:
            if self.ledger.violations:
                raise Violation(self.ledger.violations[0])
            if time.monotonic_ns() - called_ns > timeout_s * 1e9:
                raise TimeoutError(
                    f"under {count} transfers in {timeout_s} s: {self.ledger.outages[-3:]}"
                )
            time.sleep(0.02)

    def verify(self, through: int = 0) -> None:
        """Raises `Violation` unless the database, read through that endpoint, fits the ledger."""
        ledger = Ledger(list(self.ledger.transfers))
        if self.ledger.violations:
            raise Violation("; ".join(self.ledger.violations))
        ledger.check_real_time_order()
        with self.databases[through].snapshot(multi_use=True) as snapshot:
            balances = [dict(_read(snapshot, t, ("Id", "Balance"), _PATIENTLY)) for t in TABLES]
            stored = _read(snapshot, "Transfers", _TRANSFER_COLUMNS, _PATIENTLY)
        commits = {row[0]: _nanoseconds(row[4]) for row in stored}
        for transfer in ledger.transfers:
            if commits.get(transfer.id) != transfer.commit_ns:
                raise Violation(f"{transfer} is stored as {commits.get(transfer.id)}")
        checking, savings = (dict.fromkeys(range(self.accounts), OPENING_BALANCE) for _ in TABLES)
        for _, checking_id, savings_id, amount, _ in stored:
            checking[checking_id] -= amount
            savings[savings_id] += amount
        if balances != [checking, savings]:
            raise Violation(f"balances are {balances}, but transfers give {[checking, savings]}")

    def _transfer(self, database, turn: int) -> None:
        accounts = [random.randrange(self.accounts) for _ in TABLES]
        transfer_id, amount = uuid.uuid4().hex, random.randint(-50, 50)
        attempts = []

        def move(transaction) -> None:
            attempts.append(transaction)
            add = _add_by_sql if turn % 2 else _add_by_mutation
            for table, account, change in zip(TABLES, accounts, (-amount, amount), strict=True):
                add(transaction, table, account, change)
            row = (transfer_id, *accounts, amount, spanner.COMMIT_TIMESTAMP)
            transaction.insert("Transfers", _TRANSFER_COLUMNS, [row])

        began_ns = time.monotonic_ns()
        database.run_in_transaction(move, timeout_secs=30)
        commit_ns = _nanoseconds(attempts[-1].committed)
        self.ledger.transfers.append(
            Transfer(transfer_id, commit_ns, began_ns, time.monotonic_ns())
        )

    def _audit(self, turn: int) -> None:
        newest = self.ledger.transfers[-1:]
        with self.databases[turn % len(self.databases)].snapshot(multi_use=True) as snapshot:
            total = sum(
                row[0] for t in TABLES for row in _read(snapshot, t, ("Balance",), _BRIEFLY)
            )
            for transfer in newest:
                key = spanner.KeySet(keys=[[transfer.id]])
                if not _read(snapshot, "Transfers", ("Id",), _BRIEFLY, key):
                    raise Violation(f"a strong read missed {transfer}")
        if total != len(TABLES) * self.accounts * OPENING_BALANCE:
            raise Violation(f"a snapshot holds {total} in all")
        self.ledger.audits += 1


def _read(reader, table: str, columns: Sequence[str], retry: Retry, keys=None) -> list[list]:
    keys = keys or spanner.KeySet(all_=True)
    return list(reader.read(table, columns, keys, retry=retry, timeout=60))


def _add_by_mutation(transaction, table: str, account: int, change: int) -> None:
    [[balance]] = _read(transaction, table, ("Balance",), _BRIEFLY, spanner.KeySet([[account]]))
    transaction.update(table, ("Id", "Balance"), [(account, balance + change)])


def _add_by_sql(transaction, table: str, account: int, change: int) -> None:
    changed = transaction.execute_update(
        f"UPDATE {table} SET Balance = Balance + @change WHERE Id = @id",
        {"change": change, "id": account},
        {"change": param_types.INT64, "id": param_types.INT64},
        retry=_BRIEFLY,
        timeout=60,
    )
    if changed != 1:
        raise Violation(f"an update of {table} {account} changed {changed} rows")


def _nanoseconds(timestamp) -> int:
    return timestamp.timestamp_pb().ToNanoseconds()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--endpoint", action="append", required=True, metavar="HOST:PORT")
    parser.add_argument("--database", default="bank", help="created by the run")
    parser.add_argument("--mode", choices=(SELF_HOSTED, EMULATOR), default=SELF_HOSTED)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--until-input-ends", action="store_true", help="for 10 minutes at most")
    parser.add_argument("--tellers", type=int, default=4)
    parser.add_argument("--ledger", type=Path, help="where acknowledged commits are kept")
    parser.add_argument("--verify-only", action="store_true", help="check an earlier run's ledger")
    parser.add_argument("--tls-dir", type=Path, help="an admin's; or set TRUESPAN_TLS_DIR")
    options = parser.parse_args()
    if options.verify_only and not options.ledger:
        parser.error("--verify-only needs --ledger")

    bank = Bank(options.endpoint, options.database, options.mode, tls_dir=options.tls_dir)
    if options.verify_only:
        bank.ledger = Ledger.load(options.ledger)
    else:
        bank.create()
        with bank.running(options.tellers, options.seconds + 720):
            bank.wait_for_transfers(1)
            print("running", flush=True)
            time.sleep(options.seconds)
            if options.until_input_ends:
                select.select([sys.stdin], [], [], 600)
            bank.wait_for_transfers(1)  # Whatever happened meanwhile, it must still be working.
        if options.ledger:
            bank.ledger.save(options.ledger)
    bank.verify()
    ledger = bank.ledger
    summary = {
        "transfers": len(ledger.transfers),
        "audits": ledger.audits,
        "outages": len(ledger.outages),
        "longest_pause_s": round(ledger.longest_pause_s(), 3),
    }
    print("verified", json.dumps(summary), flush=True)


if __name__ == "__main__":
    main()
