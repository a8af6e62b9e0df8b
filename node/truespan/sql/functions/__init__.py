"""What operators, functions, casts and aggregates compute, on plain Python values.

Each module ends in a table of its functions' signatures, and `catalog` joins the tables. Unless its
signature says so, a function is never given NULL. It reports a bad input with OutOfRange, as
GoogleSQL does.
"""
