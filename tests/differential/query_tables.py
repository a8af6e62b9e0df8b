"""The small tables that generated queries read: few values, so many ties, and many NULLs."""

import math
import random

from truespan.schema.types import BOOL, FLOAT64, INT64, STRING, array_of

INTS = array_of(INT64)

COLUMNS = {
    "Parents": [("P", INT64), ("N", INT64), ("S", STRING), ("F", FLOAT64), ("Tags", INTS)],
    "Children": [("P", INT64), ("C", INT64), ("N", INT64), ("S", STRING)],
    "Others": [("S", STRING), ("O", INT64), ("N", INT64), ("F", FLOAT64), ("B", BOOL)],
    "Nothing": [("P", INT64), ("S", STRING)],
    "Totals": [("P", INT64), ("N", INT64)],
}
VIEWS = {"Totals": "SELECT c.P, SUM(c.N) AS N FROM Children AS c GROUP BY c.P"}
DDL = (
    """CREATE TABLE Parents (P INT64, N INT64, S STRING(MAX), F FLOAT64, Tags ARRAY<INT64>)
    PRIMARY KEY (P)""",
    """CREATE TABLE Children (P INT64, C INT64, N INT64, S STRING(MAX))
    PRIMARY KEY (P, C DESC), INTERLEAVE IN PARENT Parents""",
    """CREATE TABLE Others (S STRING(MAX), O INT64, N INT64, F FLOAT64, B BOOL)
    PRIMARY KEY (S, O)""",
    "CREATE TABLE Nothing (P INT64, S STRING(MAX)) PRIMARY KEY (P)",
    *(f"CREATE VIEW {name} SQL SECURITY INVOKER AS {query}" for name, query in VIEWS.items()),
)
INDEX_DDL = (
    "CREATE INDEX ParentsByN ON Parents (N)",
    "CREATE INDEX ParentsByS ON Parents (S DESC, F) STORING (N, Tags)",
    "CREATE NULL_FILTERED INDEX ParentsByF ON Parents (F, N)",
    "CREATE INDEX ChildrenByN ON Children (P, N DESC), INTERLEAVE IN Parents",
    "CREATE INDEX ChildrenByS ON Children (S) STORING (N)",
    "CREATE UNIQUE INDEX ChildrenByC ON Children (C, P)",
    "CREATE INDEX OthersByO ON Others (O DESC, B)",
    "CREATE NULL_FILTERED INDEX OthersByN ON Others (N) STORING (F, B)",
)
COMPLETE_INDEXES = {
    "Parents": ["ParentsByN", "ParentsByS"],
    "Children": ["ChildrenByN", "ChildrenByS", "ChildrenByC"],
    "Others": ["OthersByO"],
}
"""Those that have every row, so that any query may force them."""

REWRITES = (
    "UPDATE Parents SET N = N + 10, F = -F WHERE P < 3",
    "UPDATE Parents SET N = N - 10, F = -F WHERE P < 3",
    "INSERT Children (P, C, N, S) SELECT P, C + 10, N, S FROM Children WHERE C < 2",
    "DELETE Children WHERE C < 2",
    "INSERT Children (P, C, N, S) SELECT P, C - 10, N, S FROM Children WHERE C >= 10",
    "DELETE Children WHERE C >= 10",
    "UPDATE Others SET B = NOT B WHERE O IN (SELECT C FROM Children)",
    "UPDATE Others o1 SET B = NOT B WHERE EXISTS (SELECT 1 FROM Children WHERE C = o1.O)",
)
"""Together they leave every row as it was."""

VALUES = {
    INT64: [None, 0, 1, 2, 3, 5],
    STRING: [None, "", "a", "ab", "b"],
    FLOAT64: [None, math.nan, -1.5, 0.0, 1.0, 2.0],
    BOOL: [None, False, True],
    INTS: [None, [], [1], [2, 1, 2], [3, None, 0]],
}


def _rows():
    chance = random.Random(1)

    def filled(table, keys):
        rest = COLUMNS[table][len(keys[0]) :]
        return [(*key, *(chance.choice(VALUES[type_]) for _, type_ in rest)) for key in keys]

    parents = [(None,), (0,), (1,), (2,), (3,), (4,), (7,)]
    children = [(None, 1), (0, None), (0, 2), (1, 0), (1, 1), (1, 3), (3, 1), (3, 5), (7, 2)]
    others = [(None, None), (None, 2), ("", 1), ("a", 0), ("a", 1), ("ab", 3), ("c", None)]
    return {
        "Parents": filled("Parents", parents),
        "Children": filled("Children", children),
        "Others": filled("Others", others),
        "Nothing": [],
    }


ROWS = _rows()
PARAMETERS = {
    "int": (INT64, 2),
    "no_int": (INT64, None),
    "text": (STRING, "a"),
    "ints": (INTS, [3, 1, None, 1]),
}
