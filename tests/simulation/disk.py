"""A disk in memory that loses a suffix of its unsynced writes when it crashes."""

import asyncio

from sortedcontainers import SortedDict


class SimulatedBatch:
    def __init__(self):
        self.changes = []

    def put(self, key, value):
        self.changes.append((key, None, value))

    def delete(self, key):
        self.changes.append((key, None, None))

    def delete_range(self, start, end):
        self.changes.append((start, end, None))


class SimulatedCursor:
    def __init__(self, pairs):
        self._pairs = pairs

    def seek(self, key):
        self._keys = self._pairs.irange(key)
        return self.next()

    def next(self):
        key = next(self._keys, None)
        return None if key is None else (key, self._pairs[key])


class SimulatedDisk:
    def __init__(self, random):
        self._random = random
        self._pairs = SortedDict()
        self._undo = []  # For each unsynced batch, what it overwrote.
        self._written = 0
        self.free_bytes = 10 << 30

    def get(self, key):
        return self._pairs.get(key)

    def cursor(self):
        return SimulatedCursor(self._pairs)

    def scan(self, start, end):
        return iter([(key, self._pairs[key]) for key in self._keys(start, end)])

    def batch(self):
        return SimulatedBatch()

    def write(self, batch):
        undo = []
        for start, end, value in batch.changes:
            for key in [start] if end is None else self._keys(start, end):
                undo.append((key, self._pairs.get(key)))
                self._set(key, value)
        self._undo.append(undo)
        self._written += 1

    async def sync(self):
        covered = self._written
        slow = self._random.random() < 0.02
        await asyncio.sleep(self._random.uniform(0.0001, 0.05 if slow else 0.002))
        del self._undo[: max(0, len(self._undo) - (self._written - covered))]

    def space_bytes(self):
        return self.free_bytes, 10 << 30

    async def compact(self, start, end):
        await self.sync()

    def crash(self):
        kept = self._random.choice([0, self._random.randint(0, len(self._undo))])
        for undo in reversed(self._undo[kept:]):
            for key, value in reversed(undo):
                self._set(key, value)
        self._undo = []

    def _keys(self, start, end):
        return list(self._pairs.irange(start, end, inclusive=(True, False)))

    def _set(self, key, value):
        if value is None:
            self._pairs.pop(key, None)
        else:
            self._pairs[key] = value
