"""What each statement does. Those of the shell's own are named as in Spanner's drivers."""

import contextlib
import re
import threading
from collections.abc import Callable, Iterator
from typing import Any

from google.protobuf.timestamp_pb2 import Timestamp

from truespan.client.database import Answer, Client
from truespan.errors import Aborted, FailedPrecondition, InvalidArgument, TruespanError, Unavailable
from truespan.shell.formats import rows_in_words
from truespan.shell.output import Output
from truespan.shell.script import Statement

_HINTS = r"(?:@\{[^}]*\}|\s|/\*.*?\*/|(?:--|#)[^\n]*)*+"
"""Possessive, or a comment's words would be tried as SQL, and its dashes in every grouping."""
_DML = re.compile(rf"{_HINTS}(INSERT|UPDATE|DELETE)\b", re.I | re.S)
_EXPLAIN = re.compile(r"EXPLAIN\s+(ANALYZE\s+)?", re.I)
_DURATION = re.compile(r"(\d{1,9})(ms|s|m|h)")
_UNITS_MS = {"ms": 1, "s": 1_000, "m": 60_000, "h": 3_600_000}
_ATTEMPTS = 20
_HEARTBEAT_S = 4
_IN_DOUBT = "Transaction was aborted: DML that was cut short may have run. Begin it again"
_TABLES = """SELECT IF(TABLE_SCHEMA = '', TABLE_NAME, TABLE_SCHEMA || '.' || TABLE_NAME) AS Name,
    TABLE_TYPE AS Type, PARENT_TABLE_NAME AS Parent FROM INFORMATION_SCHEMA.TABLES
    WHERE TABLE_SCHEMA NOT IN ('INFORMATION_SCHEMA', 'SPANNER_SYS') ORDER BY Name"""


def bound_of(text: str) -> dict[str, Any]:
    """A bare duration is an exact staleness, and a bare timestamp is the one to read at."""
    *kinds, value = text.split() or [""]
    kind = " ".join(kinds).lower()
    if not kind and value.lower() == "strong":
        return {"strong": True}
    if kind in ("", "exact_staleness", "max_staleness") and (match := _DURATION.fullmatch(value)):
        seconds, ms = divmod(int(match[1]) * _UNITS_MS[match[2]], 1_000)
        return {kind or "exact_staleness": {"seconds": seconds, "nanos": ms * 10**6}}
    if kind in ("", "read_timestamp", "min_read_timestamp"):
        with contextlib.suppress(ValueError):
            (timestamp := Timestamp()).FromJsonString(value)
            return {kind or "read_timestamp": timestamp}
    raise InvalidArgument(
        f"{text!r} is no staleness. Give STRONG, 10s, MAX_STALENESS 10s or 2030-01-02T03:04:05Z"
    )


class Runner:
    def __init__(self, client: Client, output: Output, bound: dict[str, Any]) -> None:
        self.transaction: bytes | None = None
        self.running: Statement | None = None
        """The text that the server was given, to which its errors' places refer."""
        self._client = client
        self._output = output
        self._bound = bound
        self._ended: threading.Event | None = None
        """Of a read-write transaction."""
        self._is_in_doubt = False
        self._own: dict[str, Callable[..., None]] = {
            r"(?:BEGIN|START)(?:\s+TRANSACTION)?(?:\s+READ\s+WRITE|(\s+READ\s+ONLY))?": self._begin,
            r"COMMIT(?:\s+TRANSACTION)?": self._commit,
            r"ROLLBACK(?:\s+TRANSACTION)?": self._roll_back,
            r"SET\s+READ_ONLY_STALENESS\s*=\s*['\"]?([^'\"]*)['\"]?": self._set_bound,
            r"SHOW\s+TABLES": self._show_tables,
            r"SHOW\s+DDL": self._show_ddl,
            r"(CREATE\s+DATABASE\b.*)": self._create_database,
            r"((?:CREATE|ALTER|DROP|RENAME|ANALYZE|GRANT|REVOKE)\b.*)": self._alter,
        }

    def run(self, statement: Statement) -> None:
        self.running = statement
        for pattern, act in self._own.items():
            if match := re.fullmatch(pattern, statement.text, re.I | re.S):
                act(*match.groups())
                return
        mode = "NORMAL"
        if explain := _EXPLAIN.match(statement.text):
            mode = "PROFILE" if explain[1] else "PLAN"
            statement = self.running = statement.after(explain.end())
        if self.transaction is not None:
            self._run_inside(self.transaction, statement.text, mode)
        elif _DML.match(statement.text):
            self._change(statement.text, mode)
        else:
            once = {"single_use": {"read_only": self._bound}}
            self._show(self._client.execute(statement.text, once, mode), mode)

    def close(self) -> None:
        if self.transaction is not None:
            self._roll_back()

    def _run_inside(self, id: bytes, sql: str, mode: str) -> None:
        """An aborted transaction stays open, so that what follows cannot commit by itself."""
        if self._is_in_doubt:
            raise Aborted(f"{_IN_DOUBT}, after ROLLBACK")
        try:
            self._show(self._client.execute(sql, {"id": id}, mode), mode)
        except (KeyboardInterrupt, Unavailable):
            if self._ended and mode != "PLAN" and _DML.match(sql):
                self._is_in_doubt = True  # Typed again, it could be applied twice.
                self._ended.set()
                self._client.roll_back(id)
            raise

    def _change(self, sql: str, mode: str) -> None:
        """In a transaction of its own. Nothing is shown until it has committed."""
        previous = b""
        for attempt in range(1, _ATTEMPTS + 1):
            options = {"read_write": {"multiplexed_session_previous_transaction_id": previous}}
            previous = id = self._client.begin(options)
            try:
                answer = self._client.execute(sql, {"id": id}, mode)
                answer.rows = iter(list(answer.rows))
                if mode == "PLAN":
                    self._client.roll_back(id)
                else:
                    self._client.commit(id)
                break
            except BaseException as error:
                self._client.roll_back(id)
                if not isinstance(error, Aborted) or attempt == _ATTEMPTS:
                    raise
        self._show(answer, mode)

    def _show(self, answer: Answer, mode: str) -> None:
        if mode != "NORMAL":
            for _ in answer.rows:
                pass
            self._output.plan(answer.stats)
        elif answer.fields:
            count = self._output.rows(answer.fields, answer.rows)
            if not answer.stats.HasField("row_count_exact"):
                self._output.note(rows_in_words(count))
        else:
            list(answer.rows)
        if mode != "PLAN" and answer.stats.HasField("row_count_exact"):
            self._output.note(f"{rows_in_words(answer.stats.row_count_exact)} changed")

    def _begin(self, read_only: str | None) -> None:
        self._check_outside("BEGIN")
        self.transaction = self._client.begin(
            {"read_only": self._bound} if read_only else {"read_write": {}}
        )
        if not read_only:
            self._ended = threading.Event()
            arguments = self.transaction, self._ended
            threading.Thread(target=self._keep_alive, args=arguments, daemon=True).start()

    def _keep_alive(self, id: bytes, ended: threading.Event) -> None:
        """A server aborts a transaction that is idle for less time than it takes to type."""
        with contextlib.suppress(TruespanError, ValueError):  # The latter is of a closed channel.
            while not ended.wait(_HEARTBEAT_S):
                list(self._client.execute("SELECT 1", {"id": id}).rows)

    def _commit(self) -> None:
        if self._is_in_doubt:
            self._roll_back()
            raise Aborted(_IN_DOUBT)
        with self._ending("COMMIT") as id:
            if id is not None:
                self._output.note(f"committed at {self._client.commit(id)}")

    def _roll_back(self) -> None:
        with self._ending("ROLLBACK") as id:
            if id is not None:
                self._client.roll_back(id)
                self._output.note("rolled back")

    @contextlib.contextmanager
    def _ending(self, word: str) -> Iterator[bytes | None]:
        """Gives the transaction if it is read-write."""
        if self.transaction is None:
            raise FailedPrecondition(f"{word} needs an open transaction: start one with BEGIN")
        id, ended, self.transaction, self._ended = self.transaction, self._ended, None, None
        self._is_in_doubt = False
        if ended is not None:
            ended.set()
        yield id if ended else None

    def _set_bound(self, text: str) -> None:
        self._check_outside("SET READ_ONLY_STALENESS")
        self._bound = bound_of(text)

    def _show_tables(self) -> None:
        self._show(self._client.execute(_TABLES, {}), "NORMAL")

    def _show_ddl(self) -> None:
        self._output.lines("DDL", [f"{each};" for each in self._client.ddl()])

    def _create_database(self, sql: str) -> None:
        self._check_outside("DDL")
        self._client.create_database(sql)
        self._output.note("done")

    def _alter(self, sql: str) -> None:
        self._check_outside("DDL")
        self._client.alter(sql)
        self._output.note("done")

    def _check_outside(self, what: str) -> None:
        if self.transaction is not None:
            raise FailedPrecondition(f"{what} cannot be in a transaction: COMMIT or ROLLBACK first")
