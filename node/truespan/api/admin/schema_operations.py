"""A schema change, as the long-running operation that clients poll."""

from truespan.api.messages import Empty, Message, database_pb, operations_pb, timestamp
from truespan.api.status import status_of
from truespan.sql.online.jobs import Job
from truespan.transport.headers import STATUS_CODES


def operation_of(job: Job) -> Message:
    metadata = database_pb.UpdateDatabaseDdlMetadata(
        database=job.database, statements=job.statements
    )
    started = timestamp(job.submitted_ns)
    for committed in map(timestamp, job.committed_ns):
        metadata.commit_timestamps.append(committed)
        metadata.progress.add(progress_percent=100, start_time=started, end_time=committed)
        started = committed
    if len(job.committed_ns) < len(job.statements):
        metadata.progress.add(progress_percent=job.percent, start_time=started)
    operation = operations_pb.Operation(name=job.name, done=job.is_finished)
    operation.metadata.Pack(metadata)
    if job.failure:
        operation.error.CopyFrom(status_of(job.failure.error()))
        operation.error.code = STATUS_CODES[job.failure.status]
    elif job.is_finished:
        operation.response.Pack(Empty())
    return operation
