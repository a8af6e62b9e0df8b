"""Rewrites of the algebra that leave its answer the same, applied by rule.

A plan does not depend on the values of parameters, so one plan serves every run of a statement.
There are no statistics or costs yet: with one table and no indexes there is no choice to make.
"""
