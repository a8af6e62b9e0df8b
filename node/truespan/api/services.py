"""Assembles the four services and lists the methods that each implements."""

import asyncio
import functools
import logging
import re
from collections.abc import Callable
from typing import Any

import msgspec
from google.protobuf.wrappers_pb2 import BytesValue
from prometheus_client import CollectorRegistry, Gauge

from truespan.api import lifecycle_protocol as own
from truespan.api.admin.databases import Databases
from truespan.api.admin.instances import Instances
from truespan.api.admin.migrations import Migrations
from truespan.api.admin.operations import Operations
from truespan.api.admin.protection import Protection
from truespan.api.admin.restores import Restores
from truespan.api.admin.split_points import SplitPoints
from truespan.api.admin.waiting import Waiting
from truespan.api.data.held import HeldTransactions
from truespan.api.data.sessions import Sessions
from truespan.api.data.spanner import METHODS, Spanner
from truespan.api.detached import Detached
from truespan.api.dispatch import Dispatcher
from truespan.api.messages import database_pb, instance_pb, operations_pb, spanner_pb
from truespan.api.records import Records
from truespan.errors import InvalidArgument, TruespanError
from truespan.runtime.rpc import Rpc
from truespan.runtime.slowest import Slowest
from truespan.runtime.tasks import Tasks
from truespan.schema.limits import MAX_COMMIT_BYTES
from truespan.sql.online.upkeep import Upkeep
from truespan.transaction.gateway import Gateway

log = logging.getLogger(__name__)

MAX_CALL_BYTES = MAX_COMMIT_BYTES * 3 // 2
"""A full commit of BYTES grows by a third in base64, and must reach the check that names it."""

_SPANNER = "google.spanner.v1.Spanner"
_DATABASE_ADMIN = "google.spanner.admin.database.v1.DatabaseAdmin"
_INSTANCE_ADMIN = "google.spanner.admin.instance.v1.InstanceAdmin"
_OPERATIONS = "google.longrunning.Operations"
_EXPIRY_SWEEP_S = 900


class Api:
    def __init__(
        self,
        gateway: Gateway,
        rpc: Rpc,
        dispatcher: Dispatcher,
        metrics: CollectorRegistry,
        queries: Slowest[tuple[str, str]],
    ) -> None:
        self._tasks = Tasks()
        self._held = HeldTransactions()
        self._dispatcher = dispatcher
        self._rpc = rpc
        Gauge(
            "truespan_api_open_transactions",
            "Read-write transactions that this server holds for clients.",
            registry=metrics,
        ).set_function(self._held.__len__)

        operations = Operations(gateway, self._tasks)
        session_records = Records(gateway, "session", spanner_pb.Session)
        instances = Instances(gateway, operations, lambda name: databases.drop_all(name))
        databases: Databases = Databases(gateway, operations, session_records, instances.find)
        sessions = Sessions(gateway, session_records, databases.find, self._held.vacate)
        spanner = Spanner(gateway, rpc, sessions, self._held, self._tasks, queries)
        self._upkeep = functools.partial(Upkeep, gateway, operations.schema_changes)
        self._expiring = (operations.records, session_records)

        for method, (request_class, response_class) in METHODS.items():
            streams = response_class is spanner_pb.PartialResultSet
            register = self._dispatcher.streaming if streams else self._dispatcher.unary
            register(_SPANNER, method, request_class, _handler(spanner, method))
        self._offer(_SPANNER, spanner_pb, spanner, "BeginTransaction PartitionRead PartitionQuery")
        self._dispatcher.streaming(
            _SPANNER, "BatchWrite", spanner_pb.BatchWriteRequest, spanner.batch_write
        )
        self._offer(
            _SPANNER,
            spanner_pb,
            sessions,
            "CreateSession BatchCreateSessions GetSession ListSessions DeleteSession",
        )
        self._offer(
            _DATABASE_ADMIN,
            database_pb,
            databases,
            "CreateDatabase GetDatabase ListDatabases DropDatabase UpdateDatabaseDdl "
            "GetDatabaseDdl ListDatabaseOperations",
        )
        protection = Protection(gateway.catalog, databases, operations)
        self._offer(_DATABASE_ADMIN, database_pb, protection, "UpdateDatabase")
        split_points = SplitPoints(gateway, databases.find)
        self._offer(_DATABASE_ADMIN, database_pb, split_points, "AddSplitPoints")
        self._offer(
            _INSTANCE_ADMIN,
            instance_pb,
            instances,
            "CreateInstance GetInstance ListInstances UpdateInstance DeleteInstance "
            "GetInstanceConfig ListInstanceConfigs",
        )
        self._offer(
            _OPERATIONS,
            operations_pb,
            operations,
            "GetOperation ListOperations DeleteOperation CancelOperation",
        )
        self._offer(_OPERATIONS, operations_pb, Waiting(operations), "WaitOperation")
        restores, migrations = Restores(gateway, databases), Migrations(databases)
        self._offer_own("Describe", own.Describe, restores)
        self._offer_own("BeginRestore", own.Restore, restores)
        self._offer_own("FinishRestore", own.Restore, restores)
        self._offer_own("Migrate", own.Migrate, migrations)
        self._offer_own("Drop", own.Drop, migrations)

    def start(self, leads_root: Callable[[], bool]) -> None:
        self._upkeep(leads_root).start(self._tasks)
        self._tasks.spawn(self._dispatcher.admission.regulate(self._rpc))
        self._tasks.spawn(self._held.abort_idle())
        self._tasks.spawn(self._delete_expired())

    async def wind_down(self) -> None:
        await self._held.wind_down()

    def stop(self) -> None:
        self._tasks.cancel()

    def _offer(self, service: str, messages: Any, owner: object, methods: str) -> None:
        for method in methods.split():
            request_class = getattr(messages, f"{method}Request")
            self._dispatcher.unary(service, method, request_class, _handler(owner, method))

    def _offer_own(self, method: str, request_class: type[own.Plain], owner: object) -> None:
        handle = _handler(owner, method)

        async def answer(wrapped: BytesValue) -> BytesValue:
            try:
                request = msgspec.json.decode(wrapped.value, type=request_class)
            except ValueError as error:
                raise InvalidArgument(f"The request of {method} is not valid: {error}") from None
            reply = await Detached(self._tasks, handle(request)).result()
            return BytesValue(value=msgspec.json.encode(reply))

        self._dispatcher.unary(own.SERVICE, method, BytesValue, answer)

    async def _delete_expired(self) -> None:
        while True:
            await asyncio.sleep(_EXPIRY_SWEEP_S)
            for records in self._expiring:
                try:
                    await records.delete_expired()
                except TruespanError as error:
                    log.info("expired records are left for the next sweep: %s", error)


def _handler(owner: object, method: str) -> Any:
    """`GetSession` is served by `get_session`."""
    return getattr(owner, re.sub(r"(?<!^)(?=[A-Z])", "_", method).lower())
