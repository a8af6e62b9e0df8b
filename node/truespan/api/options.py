"""The request fields that are implemented. Any other that is set is refused by name.

This is an allow list, so a field that a later API version adds is refused until it is built.
"""

import functools
from typing import Any

from truespan.api.messages import Message
from truespan.errors import Unimplemented

_STATEMENT = "session transaction request_options"
_READING = f"{_STATEMENT} directed_read_options resume_token partition_token data_boost_enabled"
_PAGE = "page_size page_token"
_SPANNER = {
    "BatchCreateSessionsRequest": "database session_template session_count",
    "BatchWriteRequest": "session request_options mutation_groups exclude_txn_from_change_streams",
    "BeginTransactionRequest": "session options request_options mutation_key routing_hint",
    "CommitRequest": "session transaction_id single_use_transaction mutations max_commit_delay "
    "request_options precommit_token routing_hint return_commit_stats",
    "CreateSessionRequest": "database session",
    "ExecuteBatchDmlRequest": f"{_STATEMENT} statements seqno last_statements",
    "ExecuteSqlRequest": f"{_READING} sql params param_types seqno query_options last_statement "
    "routing_hint query_mode=PLAN query_mode=PROFILE query_mode=WITH_STATS "
    "query_mode=WITH_PLAN_AND_STATS",
    "ListSessionsRequest": f"database filter {_PAGE}",
    "PartitionQueryRequest": "session transaction sql params param_types partition_options",
    "PartitionReadRequest": "session transaction table index columns key_set partition_options",
    "ReadRequest": f"{_READING} table index columns key_set limit routing_hint "
    "order_by=ORDER_BY_PRIMARY_KEY order_by=ORDER_BY_NO_ORDER lock_hint=LOCK_HINT_SHARED "
    "lock_hint=LOCK_HINT_EXCLUSIVE",
    "RequestOptions": "priority request_tag transaction_tag",
    "Session": "name labels create_time approximate_last_use_time multiplexed",
    "TransactionOptions": "read_write read_only partitioned_dml exclude_txn_from_change_streams "
    "isolation_level=SERIALIZABLE isolation_level=REPEATABLE_READ",
    "TransactionOptions.ReadWrite": "multiplexed_session_previous_transaction_id "
    "read_lock_mode=PESSIMISTIC read_lock_mode=OPTIMISTIC",
    "TransactionSelector": "single_use id begin",
}
_DATABASE_ADMIN = {
    "CreateDatabaseRequest": "parent create_statement extra_statements proto_descriptors "
    "database_dialect=GOOGLE_STANDARD_SQL",
    "ListDatabaseOperationsRequest": f"parent {_PAGE}",
    "UpdateDatabaseDdlRequest": "database statements operation_id proto_descriptors",
}
_INSTANCE_ADMIN = {
    "CreateInstanceRequest": "parent instance_id instance",
    "Instance": "name config display_name node_count processing_units labels state create_time "
    "update_time edition instance_type=PROVISIONED default_backup_schedule_type=NONE",
    "ListInstancesRequest": f"parent filter {_PAGE} instance_deadline",
    "UpdateInstanceRequest": "instance field_mask",
}
_IMPLEMENTED = {
    f"{package}.{message}": frozenset(fields.split())
    for package, messages in {
        "google.spanner.v1": _SPANNER,
        "google.spanner.admin.database.v1": _DATABASE_ADMIN,
        "google.spanner.admin.instance.v1": _INSTANCE_ADMIN,
        "google.longrunning": {"ListOperationsRequest": f"name {_PAGE}"},
    }.items()
    for message, fields in messages.items()
}


def refuse_unimplemented(message: Message) -> None:
    if (plain := _plain_fields(message.DESCRIPTOR)) is None:
        return
    for field, value in message.ListFields():
        if (needs_a_look := plain.get(field)) is None:
            _check_option(field, value)
        elif needs_a_look:
            refuse_unimplemented(value)


@functools.cache
def _plain_fields(descriptor: Any) -> dict[Any, bool] | None:
    """Those implemented whatever their value, each with whether it has options of its own."""
    if (implemented := _IMPLEMENTED.get(descriptor.full_name)) is None:
        return None
    return {
        field: _is_message(field) and field.message_type.full_name in _IMPLEMENTED
        for field in descriptor.fields
        if field.name in implemented
    }


def _is_message(field: Any) -> bool:
    return field.message_type is not None and not field.is_repeated


def _check_option(field: Any, value: Message) -> None:
    if _is_message(field) and field.containing_oneof is None and not value.ByteSize():
        return  # Clients send empty messages for options that the user left alone.
    option, owner = field.name, field.containing_type
    if field.enum_type is not None:
        known = field.enum_type.values_by_number.get(value)
        option += f"={known.name if known else value}"
    if option not in _IMPLEMENTED[owner.full_name]:
        raise Unimplemented(f"{owner.name}.{option} is not supported by Truespan")
