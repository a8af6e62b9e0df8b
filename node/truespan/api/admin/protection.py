"""UpdateDatabase, whose one setting is drop protection."""

from msgspec.structs import replace

from truespan.api.admin.databases import Databases
from truespan.api.admin.operations import Operations
from truespan.api.messages import Message, database_pb
from truespan.errors import InvalidArgument
from truespan.transaction.catalog import Catalog

_UPDATABLE = "enable_drop_protection"


class Protection:
    def __init__(self, catalog: Catalog, databases: Databases, operations: Operations) -> None:
        self._catalog = catalog
        self._databases = databases
        self._operations = operations

    async def update_database(self, request: Message) -> Message:
        if set(paths := list(request.update_mask.paths)) != {_UPDATABLE}:
            raise InvalidArgument(f"update_mask is {paths}; it must name only {_UPDATABLE}")
        database = await self._databases.find(request.database.name)
        wanted = request.database.enable_drop_protection

        async def update() -> tuple[Message, Message]:
            await self._catalog.update(database, lambda old: replace(old, is_protected=wanted))
            metadata = database_pb.UpdateDatabaseMetadata(
                request=request, progress={"progress_percent": 100}
            )
            get = database_pb.GetDatabaseRequest(name=database.name)
            return metadata, await self._databases.get_database(get)

        return await self._operations.run(database.name, update)
