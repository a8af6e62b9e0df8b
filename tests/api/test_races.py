"""Moments that real processes seldom hit, arranged on a simulated universe."""

import asyncio
import contextlib

import pytest

from tests.api.raw import OTHER_TABLE, TABLE, rows_of, write
from truespan.api.admin.databases import Databases
from truespan.api.admin.operations import Operations
from truespan.api.data.held import HeldTransactions
from truespan.api.data.sessions import Sessions
from truespan.api.data.spanner import Spanner
from truespan.api.encoding import results
from truespan.api.messages import operations_pb, spanner_pb
from truespan.api.records import Records
from truespan.errors import Aborted, InvalidArgument, OutcomeUnknown, Unavailable
from truespan.runtime.clock import SECOND_NS
from truespan.runtime.slowest import Slowest
from truespan.runtime.tasks import Tasks
from truespan.schema.model import Schema
from truespan.sql.ddl import apply_ddl
from truespan.tablet.reads import PAGE_ROWS
from truespan.transaction.snapshot import Snapshot

NAME = "projects/p/instances/i/databases/d"
ONCE = {"read_write": {}}
CHILD = "CREATE TABLE C (K INT64 NOT NULL, V STRING(1)) PRIMARY KEY (K, V), INTERLEAVE IN PARENT T"


class Server:
    """The data calls of one gateway, with no gRPC in front."""

    def __init__(self, node):
        self.catalog = node.gateway.catalog
        self.stored = node.gateway.records
        held = HeldTransactions()
        self.records = Records(node.gateway, "session", spanner_pb.Session)
        self.sessions = Sessions(
            node.gateway, self.records, lambda name, _: self.catalog.database(name), held.vacate
        )
        self.queries = Slowest(lambda: 0)
        self.spanner = Spanner(node.gateway, node.rpc, self.sessions, held, Tasks(), self.queries)
        self.operations = Operations(node.gateway, Tasks())
        self.databases = Databases(node.gateway, self.operations, self.records, None)

    async def set_up(self):
        schema = apply_ddl(Schema.empty(), TABLE)
        await self.catalog.create_database(NAME, schema.encode(), schema.root_table_ids)
        request = spanner_pb.CreateSessionRequest(database=NAME, session={"multiplexed": True})
        self.session = (await self.sessions.create_session(request)).name

    async def alter_unnoticed(self, *statements):
        """As if another server had made the change, and its notice had been lost."""
        old = await self.catalog.database(NAME)
        schema = Schema.decode(old.schema)
        for statement in statements:
            schema = apply_ddl(schema, statement)
        await self.catalog.alter_database(NAME, lambda _: (schema.encode(), schema.root_table_ids))
        self.catalog._cache[NAME] = old

    async def begin(self):
        request = spanner_pb.BeginTransactionRequest(session=self.session, options=ONCE)
        return (await self.spanner.begin_transaction(request)).id

    def commit(self, *mutations, id=None):
        which = {"transaction_id": id} if id else {"single_use_transaction": ONCE}
        request = spanner_pb.CommitRequest(session=self.session, mutations=mutations, **which)
        return self.spanner.commit(request)

    def query(self, sql, **fields):
        return spanner_pb.ExecuteSqlRequest(session=self.session, sql=sql, **fields)

    async def rows(self, sql, **fields):
        return rows_of(await self.spanner.execute_sql(self.query(sql, **fields)))


@pytest.fixture
def play(simulated):
    async def start(scenario):
        server = Server(simulated.hosts[0].node)
        await server.set_up()
        await scenario(server)
        return True

    def run(scenario):
        assert simulated.run(lambda _gateway: start(scenario))

    return run


def test_server_that_missed_a_schema_change_never_shows_the_old_schema(play):
    async def scenario(server):
        await server.alter_unnoticed(OTHER_TABLE)
        assert await server.rows("SELECT * FROM U") == []

        await server.commit(write("insert", (1, "old")))
        await server.alter_unnoticed("DROP TABLE T", TABLE)
        assert await server.rows("SELECT * FROM T") == []

        await server.alter_unnoticed("DROP TABLE U", OTHER_TABLE.replace("(4)", "(40)"))
        await server.commit(write("insert", (1, "longer than four"), table="U"))

        await server.alter_unnoticed(TABLE.replace(" T ", " W "))
        with pytest.raises(Aborted, match="schema"):
            await server.rows("SELECT * FROM W", transaction={"id": await server.begin()})
        assert await server.rows("SELECT * FROM W", transaction={"id": await server.begin()}) == []

    play(scenario)


def test_stream_crossed_by_a_schema_change_loses_and_repeats_no_row(play, monkeypatch):
    monkeypatch.setattr(results, "MESSAGE_BYTES", 1000)
    keys = range(PAGE_ROWS + 100)

    async def scenario(server):
        await server.commit(write("insert", *((key, "") for key in keys)))
        stream = server.spanner.execute_streaming_sql(server.query("SELECT K FROM T"))
        messages = [await anext(stream)]
        await server.alter_unnoticed("DROP TABLE T")
        await asyncio.sleep(1)  # Until every group has applied it.
        messages += [message async for message in stream]
        assert messages[-1].last
        assert [int(v.string_value) for m in messages for v in m.values] == list(keys)

    play(scenario)


def test_commit_that_loses_its_quorum_is_never_called_aborted_in_error(play, simulated):
    async def scenario(server):
        id = await server.begin()
        for host in simulated.hosts[1:]:
            host.crash(lose_power=False)
        with_id, without = await asyncio.gather(
            server.commit(write("insert", (1, "")), id=id),
            server.commit(write("insert", (2, ""))),
            return_exceptions=True,
        )
        assert (type(with_id), type(without)) == (Unavailable, OutcomeUnknown)

        for host in simulated.hosts[1:]:
            host.start()
        await asyncio.sleep(30)
        expected = []
        with contextlib.suppress(Aborted):
            await server.commit(id=id)
            expected = [["1"]]
        assert await server.rows("SELECT K FROM T WHERE K = 1") == expected

    play(scenario)


def test_exact_staleness_reads_that_far_back(play):
    async def scenario(server):
        for value in ("old", "new"):
            await server.commit(write("replace", (1, value)))
            await asyncio.sleep(10)
        for seconds, value in [(9, "new"), (11, "old")]:
            stale = {"single_use": {"read_only": {"exact_staleness": {"seconds": seconds}}}}
            assert await server.rows("SELECT V FROM T", transaction=stale) == [[value]]

    play(scenario)


def test_statements_are_noted_for_the_console_with_their_failures(play, monkeypatch):
    monkeypatch.setattr("truespan.api.data.spanner._CHARACTERS_NOTED", 30)

    async def scenario(server):
        long, batch = f"SELECT '{'x' * 40}'", ["DELETE T WHERE TRUE"] * 2 + ["DELETE U"]
        for sql in "SELECT 1", "SELECT 1", long:
            await server.rows(sql)
        with pytest.raises(InvalidArgument):
            await server.rows("SELECT Nope")
        await server.spanner.execute_batch_dml(
            spanner_pb.ExecuteBatchDmlRequest(
                session=server.session,
                transaction={"begin": ONCE},
                statements=[{"sql": sql} for sql in batch],
            )
        )
        assert {sql: (t.count, t.failures) for (_, sql), t in server.queries.recent(9).items()} == {
            "SELECT 1": (2, 0),
            f"{long[:30]}…": (1, 0),
            "SELECT Nope": (1, 1),
            "DELETE T WHERE TRUE; DELETE U": (1, 1),
        }

    play(scenario)


def test_expired_records_are_hidden_and_then_deleted(play):
    async def scenario(server):
        await server.records.put(spanner_pb.Session(name="brief"), lifetime_ns=SECOND_NS)
        await server.records.put(spanner_pb.Session(name="lasting"))
        assert len(await server.records.under("")) == 2
        await asyncio.sleep(2)
        assert await server.records.get("brief") is None
        await server.records.delete_expired()
        assert list(await server.stored.under("session/")) == ["session/lasting"]

    play(scenario)


def test_a_drop_takes_its_sessions_and_operations_but_not_a_namesakes(play, monkeypatch):
    async def scenario(server):
        async def use():
            await server.sessions.create_session(spanner_pb.CreateSessionRequest(database=NAME))
            await server.operations.records.put(operations_pb.Operation(name=f"{NAME}/o"))

        async def left():
            return [len(await r.under(NAME)) for r in (server.records, server.operations.records)]

        async def drop_and_stall(*arguments, drop=server.catalog.drop_database):
            await drop(*arguments)
            await server.set_up()
            await use()

        with monkeypatch.context() as patch:
            patch.setattr(server.catalog, "drop_database", drop_and_stall)
            assert await server.databases.drop(NAME)
        assert await left() == [1, 1]
        assert await server.databases.drop(NAME)
        assert await left() == [0, 0]

    play(scenario)


def test_a_resumed_read_starts_at_its_next_row_and_keeps_to_its_limit(play, monkeypatch):
    monkeypatch.setattr(results, "MESSAGE_BYTES", 100)
    scanned, scan = [], Snapshot.scan
    keys = range(10**7, 10**7 + 20)  # Eight fit in a message.

    async def recording(self, spans, limit=None):
        async for page in scan(self, spans, limit):
            scanned.extend(page)
            yield page

    async def scenario(server):
        await server.alter_unnoticed(CHILD)
        await server.commit(
            write("insert", *((key, "") for key in keys)),
            write("insert", *((key, "") for key in keys[::3]), table="C"),
        )
        monkeypatch.setattr(Snapshot, "scan", recording)

        async def messages(**fields):
            request = spanner_pb.ReadRequest(
                session=server.session, table="T", columns=["K"], key_set={"all_": True}, **fields
            )
            return [message async for message in server.spanner.streaming_read(request)]

        for limit in (0, 17):
            whole = await messages(limit=limit)
            assert (sum(len(each.values) for each in whole), len(whole)) == (limit or 20, 3)
            for sent in (1, 2):
                rest = await messages(limit=limit, resume_token=whole[sent - 1].resume_token)
                assert [each.values for each in rest] == [each.values for each in whole[sent:]]
        token = (await messages())[1].resume_token
        scanned.clear()
        [rest] = await messages(resume_token=token)
        assert len(scanned) == len(rest.values) + 1  # One of the last four has a child.

    play(scenario)


@pytest.mark.parametrize(
    ("sql", "can_resume"),
    [
        ("SELECT K, GENERATE_UUID() FROM T", True),
        ("SELECT K, (SELECT GENERATE_UUID()) FROM T LIMIT 90", True),
        ("SELECT K FROM T ORDER BY GENERATE_UUID()", False),
        ("SELECT K, GENERATE_UUID() AS U FROM T ORDER BY U", False),
        ("SELECT K FROM T WHERE GENERATE_UUID() < '8'", False),
        ("SELECT K FROM T WHERE (SELECT CONCAT(GENERATE_UUID(), CAST(K AS STRING))) < '8'", False),
    ],
)
def test_rows_that_chance_picks_or_orders_get_no_resume_token(play, monkeypatch, sql, can_resume):
    monkeypatch.setattr(results, "MESSAGE_BYTES", 100)

    async def scenario(server):
        await server.commit(write("insert", *((key, "") for key in range(100))))
        messages = [each async for each in server.spanner.execute_streaming_sql(server.query(sql))]
        assert {bool(each.resume_token) for each in messages[:-1]} == {can_resume}

    play(scenario)


def test_a_stream_reads_no_further_than_its_client_has_taken(play, monkeypatch):
    monkeypatch.setattr(results, "MESSAGE_BYTES", 1000)
    pages, scan = [], Snapshot.scan

    async def counting(self, spans, limit=None):
        async for page in scan(self, spans, limit):
            pages.append(len(page))
            yield page

    async def scenario(server):
        await server.commit(write("insert", *((key, "") for key in range(2 * PAGE_ROWS))))
        await server.rows("SELECT 1")
        monkeypatch.setattr(Snapshot, "scan", counting)
        request = spanner_pb.ReadRequest(
            session=server.session, table="T", columns=["K"], key_set={"all_": True}
        )
        async with contextlib.aclosing(server.spanner.streaming_read(request)) as stream:
            await anext(stream)
            await asyncio.sleep(1)
        await asyncio.sleep(1)
        assert pages.count(PAGE_ROWS) == 1

    play(scenario)
