"""The weakest role that may call each method of the client port.

A method that is not listed here is refused to every client.
"""

from truespan.api.data.tokens import is_read_only
from truespan.api.messages import Message, spanner_pb
from truespan.api.parsing import parse_at_once
from truespan.security.roles import Role

_SPANNER = "google.spanner.v1.Spanner"

_GRANTS = {
    _SPANNER: {
        Role.READER: "CreateSession BatchCreateSessions GetSession DeleteSession BeginTransaction "
        "Read StreamingRead ExecuteSql ExecuteStreamingSql PartitionRead PartitionQuery",
        Role.WRITER: "BatchWrite ExecuteBatchDml Commit Rollback",
        # Whoever knows a session's name can end it.
        Role.ADMIN: "ListSessions",
    },
    "google.spanner.admin.database.v1.DatabaseAdmin": {
        Role.READER: "GetDatabase ListDatabases GetDatabaseDdl",
        Role.ADMIN: "CreateDatabase DropDatabase UpdateDatabaseDdl ListDatabaseOperations "
        "AddSplitPoints UpdateDatabase",
    },
    "google.spanner.admin.instance.v1.InstanceAdmin": {
        Role.READER: "GetInstance ListInstances GetInstanceConfig ListInstanceConfigs",
        Role.ADMIN: "CreateInstance UpdateInstance DeleteInstance",
    },
    "google.longrunning.Operations": {
        Role.ADMIN: "GetOperation ListOperations WaitOperation DeleteOperation CancelOperation",
    },
    "truespan.v1.Universe": {
        Role.READER: "Status Overview Locate Time",
        Role.ADMIN: "SetPolicy Drain Move Split SwitchTimePrimary NameTimeSuccessor",
    },
    "truespan.v1.Databases": {
        Role.READER: "Describe",
        Role.ADMIN: "BeginRestore FinishRestore Migrate Drop",
    },
}

ROLES = {
    f"/{service}/{method}": role
    for service, grants in _GRANTS.items()
    for role, methods in grants.items()
    for method in methods.split()
}

_IN_A_TRANSACTION = {
    f"/{_SPANNER}/BeginTransaction": spanner_pb.BeginTransactionRequest,
    f"/{_SPANNER}/Read": spanner_pb.ReadRequest,
    f"/{_SPANNER}/StreamingRead": spanner_pb.ReadRequest,
    f"/{_SPANNER}/ExecuteSql": spanner_pb.ExecuteSqlRequest,
    f"/{_SPANNER}/ExecuteStreamingSql": spanner_pb.ExecuteSqlRequest,
}


def needs_to_write(path: str, request: bytes) -> bool:
    """Whether a reader's method is asked to use a transaction that can take locks or write."""
    if (request_class := _IN_A_TRANSACTION.get(path)) is None:
        return False
    return not _only_reads(parse_at_once(request_class, request))


def _only_reads(request: Message) -> bool:
    if isinstance(request, spanner_pb.BeginTransactionRequest):
        return bool(request.options.HasField("read_only"))
    selector = request.transaction
    choice = selector.WhichOneof("selector")
    if choice == "id":
        return is_read_only(selector.id)
    return choice is None or bool(getattr(selector, choice).HasField("read_only"))
