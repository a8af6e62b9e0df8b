"""Syntax trees to the algebra: every name bound, every type known, every coercion explicit.

Types flow up from columns and literals. NULL, `[]` and a parameter that came with no type are the
exceptions: they stay `Untyped` until whatever uses them asks for a type.
"""
