import itertools

import pytest

from tests.simulation.universe import SimulatedUniverse
from tests.sql.execution.music import INDEXES, TABLES, InspectedDatabase


@pytest.fixture(scope="package")
def inspected():
    """Makes a database from DDL statements."""
    numbers = itertools.count()
    with SimulatedUniverse() as universe:
        universe.loop.run(universe.until_calm())
        yield lambda *ddl: InspectedDatabase(universe, f"db{next(numbers)}", ddl)


@pytest.fixture(scope="package")
def plain(inspected):
    return inspected(*TABLES).load()


@pytest.fixture(scope="package")
def indexed(inspected):
    return inspected(*TABLES, *INDEXES).load()


@pytest.fixture(scope="package")
def split(inspected):
    database = inspected(*TABLES, *INDEXES).load()
    keys = [("Singers", 3), ("Singers", 8), ("Labels", 4)]
    return database.split(*(database.key(*each) for each in keys))
