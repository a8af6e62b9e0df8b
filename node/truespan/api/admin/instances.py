"""InstanceAdmin. An instance is only a namespace: all of them share the universe's servers."""

import re
from collections.abc import Awaitable, Callable

from truespan.api import names
from truespan.api.admin.operations import Operations
from truespan.api.filters import matching
from truespan.api.messages import Empty, Message, instance_pb, timestamp
from truespan.api.names import DEFAULT_INSTANCE
from truespan.api.paging import page
from truespan.api.records import Records
from truespan.api.status import InstanceNotFound
from truespan.errors import AlreadyExists, FailedPrecondition, InvalidArgument, NotFound
from truespan.transaction.gateway import Gateway

_CONFIGS = ("default", "emulator-config")
_INSTANCE_ID = re.compile(r"[a-z][a-z0-9-]{0,62}[a-z0-9]")
_UPDATABLE = ("display_name", "labels", "node_count", "processing_units", "edition")
_UNITS_PER_NODE = 1000


class Instances:
    def __init__(
        self,
        gateway: Gateway,
        operations: Operations,
        drop_databases: Callable[[str], Awaitable[None]],
    ) -> None:
        self._truetime = gateway.truetime
        self._records = Records(gateway, "instance", instance_pb.Instance)
        self._operations = operations
        self._drop_databases = drop_databases

    async def find(self, name: str) -> Message:
        if (instance := await self._records.get(names.INSTANCE.check(name))) is not None:
            return instance
        if name != DEFAULT_INSTANCE:
            raise InstanceNotFound(name)
        return _default_instance()

    async def list_instance_configs(self, request: Message) -> Message:
        configs, token = page(request, _configs(names.PROJECT.check(request.parent)))
        return instance_pb.ListInstanceConfigsResponse(
            instance_configs=configs, next_page_token=token
        )

    async def get_instance_config(self, request: Message) -> Message:
        for config in _configs(names.parent(names.INSTANCE_CONFIG.check(request.name))):
            if config.name == request.name:
                return config
        raise NotFound(f"Instance config not found: {request.name}")

    async def list_instances(self, request: Message) -> Message:
        prefix = f"{names.PROJECT.check(request.parent)}/instances/"
        found = {instance.name: instance for instance in await self._records.under(prefix)}
        if DEFAULT_INSTANCE.startswith(prefix):
            found.setdefault(DEFAULT_INSTANCE, _default_instance())
        wanted = matching(request.filter, found.values(), ("name", "display_name"))
        instances, token = page(request, wanted)
        return instance_pb.ListInstancesResponse(instances=instances, next_page_token=token)

    async def get_instance(self, request: Message) -> Message:
        instance = await self.find(request.name)
        if not request.field_mask.paths:
            return instance
        if not request.field_mask.IsValidForDescriptor(instance.DESCRIPTOR):
            raise InvalidArgument(f"Invalid field_mask: {', '.join(request.field_mask.paths)}")
        masked = instance_pb.Instance()
        request.field_mask.MergeMessage(instance, masked)
        return masked

    async def create_instance(self, request: Message) -> Message:
        if not _INSTANCE_ID.fullmatch(request.instance_id):
            raise InvalidArgument(
                f"Invalid instance_id {request.instance_id!r}: it must match {_INSTANCE_ID.pattern}"
            )
        name = f"{names.PROJECT.check(request.parent)}/instances/{request.instance_id}"
        instance = request.instance
        if instance.name not in ("", name):
            raise InvalidArgument(f"The instance's name must be {name}, not {instance.name}")
        instance.name, instance.state = name, "READY"
        instance.create_time.CopyFrom(timestamp(self._truetime.now().latest))
        _fill_capacity(instance)

        async def create() -> tuple[Message, Message]:
            try:
                if name == DEFAULT_INSTANCE:
                    raise AlreadyExists
                return await self._store(instance, instance_pb.CreateInstanceMetadata(), True)
            except AlreadyExists:
                raise AlreadyExists(f"Instance already exists: {name}") from None

        return await self._operations.run(name, create)

    async def update_instance(self, request: Message) -> Message:
        paths = list(request.field_mask.paths)
        if not paths or not set(paths) <= set(_UPDATABLE):
            raise InvalidArgument(f"field_mask is {paths}; it must name some of {list(_UPDATABLE)}")

        async def update() -> tuple[Message, Message]:
            instance = await self.find(request.instance.name)
            if "node_count" in paths or "processing_units" in paths:
                instance.node_count = instance.processing_units = 0
            request.field_mask.MergeMessage(request.instance, instance, replace_repeated_field=True)
            _fill_capacity(instance)
            return await self._store(instance, instance_pb.UpdateInstanceMetadata(), False)

        return await self._operations.run(request.instance.name, update)

    async def delete_instance(self, request: Message) -> Message:
        if request.name == DEFAULT_INSTANCE:
            raise FailedPrecondition(f"{DEFAULT_INSTANCE} cannot be deleted")
        await self.find(request.name)
        # Databases go first, so that a repeat of an interrupted call finds the rest of them.
        await self._drop_databases(request.name)
        await self._operations.records.delete_under(f"{request.name}/")
        await self._records.delete(request.name)
        await self._drop_databases(request.name)  # Any that was created meanwhile.
        return Empty()

    async def _store(
        self, instance: Message, metadata: Message, create: bool
    ) -> tuple[Message, Message]:
        names.check_labels(instance.labels)
        now = timestamp(self._truetime.now().latest)
        for field in (instance.update_time, metadata.start_time, metadata.end_time):
            field.CopyFrom(now)
        await self._records.put(instance, create=create)
        metadata.instance.CopyFrom(instance)
        return metadata, instance


def _fill_capacity(instance: Message) -> None:
    """Capacity is recorded for the tools that read it back. Zones set the real one."""
    if instance.node_count < 0 or instance.processing_units < 0:
        raise InvalidArgument("node_count and processing_units must not be negative")
    if instance.node_count * _UNITS_PER_NODE >= 2**31:
        raise InvalidArgument(f"node_count is too large: {instance.node_count}")
    units = instance.processing_units or (instance.node_count or 1) * _UNITS_PER_NODE
    instance.node_count, instance.processing_units = units // _UNITS_PER_NODE, units


def _default_instance() -> Message:
    config = f"projects/default/instanceConfigs/{_CONFIGS[0]}"
    instance = instance_pb.Instance(
        name=DEFAULT_INSTANCE, config=config, display_name="default", state="READY"
    )
    _fill_capacity(instance)
    return instance


def _configs(project: str) -> list[Message]:
    return [
        instance_pb.InstanceConfig(
            name=f"{project}/instanceConfigs/{config}", display_name=config, state="READY"
        )
        for config in _CONFIGS
    ]
