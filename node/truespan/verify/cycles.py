"""The shortest circle of transactions of which each must come before the next."""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterator, Mapping, Sequence

from truespan.verify.client import Mode
from truespan.verify.history import Anomaly, Outcome, Transaction

Dependencies = Mapping[Transaction, Mapping[Transaction, str]]
"""For each transaction that took effect, those that must come after it, and why."""

_SEARCH_STEPS = 2_000_000
"""Once it has a circle, the search for a shorter one goes on no longer than this."""


def find_cycle(dependencies: Dependencies) -> Anomaly | None:
    successors = {each: list(after) for each, after in dependencies.items()}
    for earlier, later in _real_time_edges(list(dependencies)):
        successors[earlier].append(later)
    shortest: list[Transaction] = []
    steps = 0
    for component in sorted(_components(successors), key=len):
        component.sort(key=lambda each: each.started_ns)
        for origin in component:
            if shortest and (len(shortest) == 2 or steps > _SEARCH_STEPS):
                break
            steps += len(component)
            circle = _circle_through(origin, component, dependencies)
            shortest = min(shortest or circle, circle, key=len)
    return _explain(shortest, dependencies) if shortest else None


def _real_time_edges(transactions: Sequence[Transaction]) -> Iterator[tuple[Transaction, ...]]:
    """Enough of them to imply the rest: about as many for each as ran at once."""
    starts = [(each.started_ns, False, each) for each in transactions]
    ends = [(each.finished_ns, True, each) for each in transactions if each.outcome is Outcome.DONE]
    latest: dict[Transaction, None] = {}
    before: dict[Transaction, list[Transaction]] = {}
    for _, has_ended, each in sorted(starts + ends, key=lambda event: event[:2]):
        if has_ended:
            for implied in before.pop(each, ()):
                latest.pop(implied, None)
            latest[each] = None
        elif each.mode is not Mode.STALE:
            before[each] = list(latest)
            yield from ((earlier, each) for earlier in latest)


def _components(successors: Mapping[Transaction, list[Transaction]]) -> Iterator[list[Transaction]]:
    """The strongly connected ones that hold a circle, by Kosaraju's two walks."""
    predecessors: dict[Transaction, list[Transaction]] = {each: [] for each in successors}
    for earlier, after in successors.items():
        for later in after:
            predecessors[later].append(earlier)
    seen: set[Transaction] = set()
    order = [each for root in successors for each in _walk(root, successors, seen)]
    seen.clear()
    for root in reversed(order):
        if len(component := list(_walk(root, predecessors, seen))) > 1:
            yield component


def _walk(
    root: Transaction, edges: Mapping[Transaction, list[Transaction]], seen: set[Transaction]
) -> Iterator[Transaction]:
    """Depth first, giving each after all that it leads to."""
    path = [] if root in seen else [(root, iter(edges[root]))]
    seen.add(root)
    while path:
        for each in path[-1][1]:
            if each not in seen:
                seen.add(each)
                path.append((each, iter(edges[each])))
                break
        else:
            yield path.pop()[0]


def _circle_through(
    origin: Transaction, by_start: list[Transaction], dependencies: Dependencies
) -> list[Transaction]:
    """Breadth first. Any stretch of real time is one step, so bystanders stay out of it."""
    members, came_from = set(by_start), {origin: origin}
    queue, unreached = deque([origin]), len(by_start)
    while True:
        last = queue.popleft()
        if origin in dependencies[last] or last.precedes(origin):
            circle = [last]
            while circle[-1] is not origin:
                circle.append(came_from[circle[-1]])
            return circle[::-1]
        following = list(dependencies[last])
        if last.outcome is Outcome.DONE:
            first = bisect_right(by_start, last.finished_ns, key=lambda each: each.started_ns)
            following += filter(last.precedes, by_start[first:unreached])
            unreached = min(unreached, first)
        for each in following:
            if each in members and each not in came_from:
                came_from[each] = last
                queue.append(each)


def _explain(circle: list[Transaction], dependencies: Dependencies) -> Anomaly:
    pairs = list(zip(circle, [*circle[1:], circle[0]], strict=True))
    reasons = tuple(
        f"{earlier.name} comes before {later.name}: "
        + dependencies[earlier].get(later, f"it had finished when {later.name} began")
        for earlier, later in pairs
    )
    needs_time = any(later not in dependencies[earlier] for earlier, later in pairs)
    kind = "not in real-time order" if needs_time else "not serializable"
    return Anomaly(kind, reasons, tuple(circle))
