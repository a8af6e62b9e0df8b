"""What users and the operator can ask of placement. Each request is durable once it returns."""

from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from truespan.errors import FailedPrecondition, InvalidArgument, NotFound
from truespan.placement.database import Database, Schemas, Wish
from truespan.placement.keeper import Keeper
from truespan.placement.roster import Roster
from truespan.placement.wanted import Wanted
from truespan.runtime.clock import SECOND_NS
from truespan.spec.policy import LIMITS, Policy
from truespan.storage.mvcc import LATEST
from truespan.storage.spans import Span, normalize, overlaps, point
from truespan.tablet.system_keys import ROOT_GROUP
from truespan.transaction.catalog import Catalog
from truespan.truetime.interval import TrueTime

DEFAULT_PIN_NS = 10 * 86_400 * SECOND_NS

_MAX_PINS = 10_000


class Placing:
    def __init__(
        self, keeper: Keeper, catalog: Catalog, schemas: Schemas, truetime: TrueTime
    ) -> None:
        self.schemas = schemas
        self._keeper = keeper
        self._catalog = catalog
        self._truetime = truetime

    async def set_policy(self, policy: Policy) -> int:
        """Returns the version of a roster that has it. Setting it again writes nothing."""
        for name, (least, most) in LIMITS.items():
            if not least <= getattr(policy, name) <= most:
                raise InvalidArgument(f"The placement policy's {name} must be {least} to {most}")
        names = [placement.name for placement in policy.placements]
        if "" in names or len(set(names)) < len(names):
            raise InvalidArgument("Each placement needs a name of its own")
        if any(len(set(each.zones)) < len(each.zones) for each in policy.placements):
            raise InvalidArgument("A placement names one zone twice")
        return (await self._keeper.revise(lambda roster: replace(roster, policy=policy))).version

    async def drain(self, name: str, draining: bool = True) -> int:
        """Has the server's replicas moved to the others of its zone, or lets it take some again."""

        def marked(roster: Roster) -> Roster:
            if (server := next((s for s in roster.servers if s.name == name), None)) is None:
                known = ", ".join(sorted(each.name for each in roster.servers))
                raise NotFound(f"There is no server named {name}. There are: {known}")
            others = [s for s in roster.servers if s.zone == server.zone and s is not server]
            if draining and all(map(roster.is_leaving, others)):
                raise FailedPrecondition(
                    f"{name} is the last server of zone {server.zone}, so its replicas have "
                    "nowhere to go. Add a server to the zone, or remove the zone"
                )
            changed = replace(server, draining=draining)
            return replace(
                roster, servers=tuple(changed if s is server else s for s in roster.servers)
            )

        return (await self._keeper.revise(marked)).version

    async def split(
        self, database: Database, keys: Sequence[bytes], until_ns: int | None = None
    ) -> None:
        """Starts a range at each key, which must begin a directory, and keeps it until then."""
        pins = dict.fromkeys(keys, until_ns or self._default_expiry_ns())
        await self._wish(database, [Wish(point(key)) for key in keys], pins)

    async def set_split_points(self, database: Database, until_ns: Mapping[bytes, int]) -> None:
        """As `split`, with a time for each key. One that has passed lets its ranges merge again."""
        now_ns = self._truetime.now().latest
        wishes = [Wish(point(key)) for key, ns in until_ns.items() if ns > now_ns]
        await self._wish(database, wishes, until_ns)

    async def move(self, database: Database, span: Span, group: int) -> None:
        roster = await self._keeper.revise(lambda unchanged: unchanged)
        target = next((each for each in roster.groups if each.id == group), None)
        if target is None or group == ROOT_GROUP:
            last = roster.groups[-1].id
            raise InvalidArgument(f"Group {group} cannot hold rows: choose one from 1 to {last}")
        for placement, _ in Wanted.of(database, roster, self.schemas).cut(span):
            if placement != target.placement:
                raise FailedPrecondition(
                    f"The placement policy does not allow all of those rows in group {group}"
                )
        pins = dict.fromkeys(span, self._default_expiry_ns())
        await self._wish(database, [Wish(span, group)], pins)

    def _default_expiry_ns(self) -> int:
        return self._truetime.now().latest + DEFAULT_PIN_NS

    async def _wish(
        self, database: Database, wishes: list[Wish], until_ns: Mapping[bytes, int]
    ) -> None:
        pins = {key: max(0, min(ns, LATEST)) for key, ns in until_ns.items()}
        covered = normalize(wish.span for wish in wishes)

        def wished(old: Database) -> Database:
            if len(old.pins | pins) > _MAX_PINS:
                raise FailedPrecondition(f"A database can have at most {_MAX_PINS} split points")
            # Wishes that pulled against each other would move rows back and forth for ever.
            kept = [each for each in old.wishes if not overlaps(covered, each.span)]
            return replace(old, wishes=(*kept, *dict.fromkeys(wishes)), pins=old.pins | pins)

        await self._catalog.update(database, wished)
