"""Where Truespan's functions differ from the evaluator's, and why.

The generator also leaves out three things that Truespan accepts and the evaluator refuses: a bare
NULL beside an operator, as in `1 + NULL`; a name in `WITH(...)` that is defined by an aggregate;
and `%F` and the ISO weeks in PARSE_DATE, which the evaluator's C library cannot read.
"""

import math
import re

from truespan.errors import InvalidArgument, OutOfRange


def is_deliberate(text, found, expected):
    """Each outcome is an error, or a type's name with a value."""
    if isinstance(expected, InvalidArgument) and isinstance(found, OutOfRange):
        # The evaluator's code for a float literal too large for a NUMERIC depends on where it is.
        return str(expected).startswith("Invalid NUMERIC value")
    if isinstance(expected, OutOfRange) and not isinstance(found, Exception):
        # GoogleSQL leaves it open whether an operand that cannot matter is evaluated.
        return re.search(r" (AND|OR) ", re.sub(r"BETWEEN.*? AND ", "", text)) is not None
    if isinstance(expected, Exception):
        return False
    # Truespan gives BETWEEN's three operands one type, as for any other comparison. The evaluator
    # can keep a literal wider than a FLOAT32 bound.
    if "BETWEEN" in text and "to type FLOAT32" in str(found):
        return isinstance(found, InvalidArgument)
    # A float literal becomes the NUMERIC that its digits spell. Inside a STRUCT the evaluator
    # forgets the digits, and converts the nearest FLOAT64.
    if expected[0].startswith("ARRAY<STRUCT<NUMERIC"):
        return re.search(r"\de(18|29)", text) is not None
    ours, theirs = None if isinstance(found, Exception) else found[1], expected[1]
    # Spanner documents that ANY_VALUE passes over NULL. The evaluator takes the first row.
    if text.startswith("(SELECT ANY_VALUE("):
        return theirs is None and ours is not None
    # Spanner documents that an average with one infinity is that infinity. The evaluator keeps a
    # running mean, which it turns into NaN.
    if text.startswith("(SELECT AVG(") and isinstance(theirs, float) and isinstance(ours, float):
        return math.isinf(ours) and math.isnan(theirs)
    return False
