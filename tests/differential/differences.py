"""Where Truespan's scalar and aggregate functions differ from the evaluator's on purpose."""

import math


def is_deliberate(text, found, expected):
    """Each outcome is an error, or a type's name with a value."""
    if isinstance(found, Exception) or isinstance(expected, Exception):
        return False
    ours, theirs = found[1], expected[1]
    # Spanner documents that ANY_VALUE passes over NULL. The evaluator takes the first row.
    if text.startswith("(SELECT ANY_VALUE("):
        return theirs is None
    # Spanner documents that an average with one infinity is that infinity. The evaluator keeps a
    # running mean, which it turns into NaN.
    if text.startswith("(SELECT AVG(") and isinstance(theirs, float):
        return math.isinf(ours) and math.isnan(theirs)
    return False
