"""What operators, functions, casts and aggregates compute, on plain Python values.

`catalog` is the table of their signatures: a new scalar function is one entry there. A scalar
function is never given NULL, and reports a bad input with OutOfRange, as GoogleSQL does.
"""
