"""Random commits succeed, fail and leave rows just as they do in a naive model of the rules."""

from random import Random

import pytest

from tests.schema.writing import delete, delete_between, insert, replace, update, upsert
from truespan.errors import AlreadyExists, FailedPrecondition, NotFound
from truespan.schema.writes.mutations import DeleteRows, Operation

KEYS = {"A": "X", "B": "X Y", "C": "X Y Z", "Loose": "X Y Z", "Firm": "X Y", "Far": "X"}
PLACES = {
    "B": "PARENT A ON DELETE CASCADE",
    "C": "PARENT B ON DELETE CASCADE",
    "Firm": "PARENT A ON DELETE NO ACTION",
}
PARENTS = {"B": "A", "C": "B", "Firm": "A"}
VALUES = range(3)
COMMITS = 250


def ddl(loose):
    for table, key in KEYS.items():
        columns = ", ".join(f"{name} INT64" for name in [*key.split(), "V"])
        place = (PLACES | {"Loose": "B"} if loose else PLACES).get(table)
        interleaving = f", INTERLEAVE IN {place}" if place else ""
        parts = key.replace(" ", ", ")
        yield f"CREATE TABLE {table} ({columns}) PRIMARY KEY ({parts}){interleaving}"
    yield "CREATE UNIQUE NULL_FILTERED INDEX ByV ON C (X, V), INTERLEAVE IN A"
    yield "ALTER TABLE Far ADD FOREIGN KEY (V) REFERENCES A (X) ON DELETE CASCADE"
    yield "ALTER TABLE Loose ADD FOREIGN KEY (Y, V) REFERENCES B (X, Y)"


class Refused(Exception):
    pass


def require(condition):
    if not condition:
        raise Refused


class Model:
    """`rows` maps a table and a key to V."""

    def __init__(self, rows):
        self.before, self.rows, self._deleted = rows, dict(rows), set()

    def commit(self, mutations):
        for mutation in mutations:
            (self._delete if isinstance(mutation, DeleteRows) else self._write)(mutation)
        for row, value in self.before.items():
            is_as_it_was = row[0] == "Far" and self.rows.get(row) == value
            if is_as_it_was and ("A", (value,)) in self._deleted:
                del self.rows[row]
        valued = [(table, key, v) for (table, key), v in self.rows.items() if v is not None]
        for table, key, value in valued:
            require(table != "Far" or ("A", (value,)) in self.rows)
            require(table != "Loose" or ("B", (key[1], value)) in self.rows)
        entries = [(key[0], value) for table, key, value in valued if table == "C"]
        require(len(entries) == len({*entries}))
        return self.rows

    def _write(self, mutation):
        table, operation, [values] = mutation.table, mutation.operation, mutation.rows
        row, value = (table, tuple(values[:-1])), values[-1]
        require(row not in self._deleted)
        require(table not in PARENTS or (PARENTS[table], row[1][:-1]) in self.rows)
        require(operation is not (Operation.INSERT if row in self.rows else Operation.UPDATE))
        if operation is Operation.REPLACE:
            self._remove(row)
        self.rows[row] = value

    def _delete(self, mutation):
        keys, ranges = mutation.key_set.keys, mutation.key_set.ranges
        for table, key in [row for row in self.rows if row[0] == mutation.table]:
            if key in keys or any(r.start <= key and key[: len(r.end)] <= r.end for r in ranges):
                if table == "A":
                    require((table, key) in self.before)
                    self._deleted.add((table, key))
                self._remove((table, key))

    def _remove(self, row):
        self.rows.pop(row, None)
        for child in [e for e in self.rows if (PARENTS.get(e[0]), e[1][:-1]) == row]:
            require(child[0] != "Firm")
            self._remove(child)


def random_mutation(random):
    table = random.choice([*KEYS, "A", "B"])

    def key():
        return tuple(random.choice(VALUES) for _ in KEYS[table].split())

    if (chance := random.random()) < 0.15:
        return delete(table, key())
    if chance < 0.25:
        return delete_between(table, key()[: random.randrange(4)], key()[: random.randrange(4)])
    write = random.choice([insert, update, upsert, upsert, replace])
    return write(table, f"{KEYS[table]} V", (*key(), random.choice([*VALUES, None])))


@pytest.mark.parametrize("loose", [False, True])
def test_commits_match_the_model(new_database, loose):
    database, random, rows, accepted = new_database(*ddl(loose)), Random(0), {}, 0
    for _ in range(COMMITS):
        mutations = [random_mutation(random) for _ in range(random.randint(1, 4))]
        try:
            rows = Model(rows).commit(mutations)
        except Refused:
            with pytest.raises((AlreadyExists, FailedPrecondition, NotFound)):
                database.commit(*mutations)
            continue
        database.commit(*mutations)
        accepted += 1
        stored = database.check_integrity()
        found = {(t, (*r.values(),)[:-1]): [*r.values()][-1] for t in stored for r in stored[t]}
        assert found == rows, mutations
    assert COMMITS / 5 < accepted < COMMITS * 4 / 5
