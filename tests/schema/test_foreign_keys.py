import pytest

from tests.schema.writing import apply, delete, delete_between, insert, replace, update, upsert
from truespan.errors import Aborted, FailedPrecondition

DDL = [
    "CREATE TABLE Customers (C INT64, Email STRING(MAX)) PRIMARY KEY (C)",
    """CREATE TABLE Orders (O INT64, C INT64, Hint INT64,
       CONSTRAINT Buyer FOREIGN KEY (C) REFERENCES Customers (C) ON DELETE CASCADE,
       FOREIGN KEY (Hint) REFERENCES Customers (C) NOT ENFORCED) PRIMARY KEY (O)""",
    """CREATE TABLE Lines (O INT64, L INT64) PRIMARY KEY (O, L),
       INTERLEAVE IN PARENT Orders ON DELETE CASCADE""",
    """CREATE TABLE Returns (L INT64, O INT64, R INT64,
       CONSTRAINT Returned FOREIGN KEY (O, L) REFERENCES Lines (O, L))
       PRIMARY KEY (L DESC, O, R)""",
    """CREATE TABLE Letters (K INT64, Email STRING(MAX),
       CONSTRAINT Address FOREIGN KEY (Email) REFERENCES Customers (Email)) PRIMARY KEY (K)""",
    """CREATE TABLE Staff (K INT64, Boss INT64,
       FOREIGN KEY (Boss) REFERENCES Staff (K) ON DELETE CASCADE) PRIMARY KEY (K)""",
]
TABLES = ("Customers", "Orders", "Lines", "Returns", "Letters", "Staff")
ROWS = [  # Those that refer come first.
    insert("Staff", "K Boss", (3, 2), (2, 1), (1, 1), (4, None)),
    insert("Letters", "K Email", (1, "b"), (2, None)),
    insert("Returns", "L O R", (1, 30, 1)),
    insert("Orders", "O C Hint", (10, 1, 99), (11, 1, None), (30, 3, 1), (40, None, None)),
    insert("Lines", "O L", (10, 1), (30, 1)),
    insert("Customers", "C Email", (1, "a"), (2, "b"), (3, None), (4, None)),
]
UNCHANGED = (4, 4, 2, 1, 2, 4)


@pytest.fixture(scope="module")
def shared(new_database):
    return new_database(*DDL)


@pytest.fixture
def shop(shared):
    shared.commit(*map(delete_between, TABLES))
    shared.commit(*ROWS)
    return shared


def counts(database):
    return tuple(database.query(f"SELECT COUNT(*) FROM {table}")[0][0] for table in TABLES)


ALLOWED = [
    ([delete("Customers", (1,))], (3, 2, 1, 1, 2, 4)),
    ([delete("Customers", (3,)), delete("Returns", (1, 30, 1))], (3, 3, 1, 0, 2, 4)),
    ([delete("Customers", (1,)), update("Orders", "O C", (10, 2))], (3, 3, 2, 1, 2, 4)),
    ([update("Orders", "O Hint", (10, 7)), delete("Customers", (1,))], (3, 2, 1, 1, 2, 4)),
    ([delete("Staff", (1,))], (4, 4, 2, 1, 2, 1)),
    ([delete_between("Staff", (2,), (2,))], (4, 4, 2, 1, 2, 2)),
    ([replace("Customers", "C Email", (1, "z"))], UNCHANGED),
    ([update("Customers", "C Email", (1, "b"), (2, "a"))], UNCHANGED),
    ([upsert("Letters", "K Email", (1, "n")), update("Customers", "C Email", (2, "n"))], UNCHANGED),
    ([insert("Returns", "L O R", (None, 77, 1))], (4, 4, 2, 2, 2, 4)),
    ([insert("Returns", "L O R", (5, 5, 5)), delete_between("Returns")], (4, 4, 2, 0, 2, 4)),
    ("INSERT Staff (K, Boss) VALUES (5, 6), (6, 5)", (4, 4, 2, 1, 2, 6)),
    ("INSERT Orders (O, C) VALUES (20, 4); DELETE Customers WHERE C = 4", (3, 4, 2, 1, 2, 4)),
    ("INSERT Staff (K, Boss) VALUES (5, 6), (6, 5); DELETE Staff WHERE K = 5", UNCHANGED),
]


@pytest.mark.parametrize(("change", "expected"), ALLOWED)
def test_what_leaves_every_reference_whole_is_allowed(shop, change, expected):
    apply(shop, change)
    assert counts(shop) == expected
    shop.check_integrity()


REFUSED = [
    ([insert("Orders", "O C", (20, 9))], r"`Buyer` is violated on table `Orders`.*Customers\(C\)"),
    ([update("Letters", "K Email", (1, "z"))], "`Address` is violated"),
    ([upsert("Returns", "L O R", (30, 1, 1))], "`Returned` is violated"),
    ([delete("Customers", (2,))], "referencing row.* in table `Letters`"),
    ([update("Customers", "C Email", (2, None))], "table `Letters`"),
    ([delete("Customers", (3,))], "table `Returns`"),
    ([replace("Orders", "O", (30,))], "table `Returns`"),
    ([delete_between("Orders")], "table `Returns`"),
    ([insert("Orders", "O C", (20, 4)), delete("Customers", (4,))], "Foreign key constraint"),
    ([insert("Customers", "C", (5,)), delete("Customers", (5,))], "in the same transaction"),
    ([delete("Customers", (1,)), insert("Customers", "C", (1,))], "in the same transaction"),
    ("INSERT Orders (O, C) VALUES (20, 5); INSERT Customers (C) VALUES (5)", "`Buyer`"),
    ("DELETE Lines WHERE TRUE; DELETE Returns WHERE TRUE", "table `Returns`"),
    ("UPDATE Staff SET Boss = 9 WHERE K = 4", "table `Staff`"),
]


@pytest.mark.parametrize(("change", "message"), REFUSED)
def test_what_would_break_a_reference_is_refused(shop, change, message):
    with pytest.raises(FailedPrecondition, match=message):
        apply(shop, change)
    assert counts(shop) == UNCHANGED


def test_inserting_a_reference_reads_nothing(shop):
    shop.commit(insert("Orders", "O C", (20, 2)), insert("Letters", "K Email", (3, "a")))
    assert shop.scanned == []


def test_a_violation_seen_after_a_lock_was_lost_is_an_abort(shop):
    with pytest.raises(Aborted), shop.transaction():
        for table in TABLES:
            shop.query(f"SELECT * FROM {table}")
        shop.lose_locks_on("Orders")
        shop.execute("INSERT Customers (C) VALUES (1)")
