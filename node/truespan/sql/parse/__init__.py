"""Text to syntax trees: recursive descent for statements, and a Pratt parser for expressions.

Nothing here knows the schema. Nesting is bounded here, so later stages can recurse freely.
"""
