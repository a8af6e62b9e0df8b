"""Expressions give what GoogleSQL's reference evaluator gives: the type, the value or the error.

DIFFERENTIAL_ROUNDS multiplies the number of expressions, and DIFFERENTIAL_SEED picks others.
"""

import functools
import itertools
import math
import os
from decimal import Decimal
from random import Random

import pytest

from tests.differential import samples
from tests.differential.differences import is_deliberate
from tests.differential.oracle import Oracle, OracleFailed, comparable
from tests.differential.scalars import INEXACT, SHARED, Expressions
from tests.schema.harness import new_database
from truespan.errors import TruespanError
from truespan.schema.types import STRING
from truespan.sql.functions import aggregates

__all__ = ["new_database"]

ROUNDS = int(os.environ.get("DIFFERENTIAL_ROUNDS", "1"))
SEED = os.environ.get("DIFFERENTIAL_SEED", "0")


class Judge:
    def __init__(self, database):
        self._database, self._oracle = database, Oracle()
        self._value_of = functools.cache(self._evaluate)

    def _evaluate(self, literal):
        answer = self._oracle.query(f"SELECT {literal}")
        return answer.columns[0][1], answer.rows[0][0]

    def check(self, makers, seed, is_inexact=False):
        """Each maker is given an `Expressions`, and returns an expression."""
        disagreements, compared = [], 0
        for number, make in enumerate(makers):
            expressions = Expressions(Random(f"{SEED} {seed} {number}"))
            text = make(expressions)
            sql = f"SELECT [STRUCT({text} AS v)]"  # A bare STRUCT cannot be returned.
            parameters = {
                name: self._value_of(each) for name, each in expressions.parameters.items()
            }
            try:
                expected = _outcome(self._ask_oracle, sql, parameters)
            except OracleFailed:
                continue
            found = _outcome(self._ask_database, sql, parameters)
            compared += 1
            text += f" {expressions.parameters or ''}"
            if not _agree(found, expected, is_inexact) and not is_deliberate(text, found, expected):
                disagreements.append(f"{text}\n  gave {found!r:.300}\n  not  {expected!r:.300}")
        assert not disagreements, "\n".join(sorted(disagreements, key=len)[:5])
        assert compared > len(makers) // 2

    def _ask_oracle(self, sql, parameters):
        answer = self._oracle.query(sql, parameters)
        return answer.columns[0][1], answer.rows[0][0]

    def _ask_database(self, sql, parameters):
        types = {name: type_ for name, (type_, _) in parameters.items()}
        rows = self._database.query(
            sql, types, **{name: each for name, (_, each) in parameters.items()}
        )
        return self._database.prepare(sql, types).columns[0].type, rows[0][0]


def _outcome(ask, sql, parameters):
    try:
        type_, ((value,),) = ask(sql, parameters)
    except TruespanError as error:
        return error
    return str(type_.element.fields[0][1]), value


def _agree(found, expected, is_inexact):
    if isinstance(found, Exception) or isinstance(expected, Exception):
        return type(found) is type(expected)
    if is_inexact and all(isinstance(each, float | Decimal) for _, each in (found, expected)):
        is_close = math.isclose(found[1], expected[1], rel_tol=1e-12, abs_tol=1e-15)
        if found[0] == expected[0] and is_close:
            return True
    return comparable(found) == comparable(expected)


@pytest.fixture(scope="module")
def judge(new_database):
    return Judge(new_database())


@pytest.mark.parametrize("name", SHARED)
def test_function(judge, name):
    plain = [lambda make: make.call(name, 0)] * 12
    nested = [lambda make: make.call(name, 2)] * 2
    wild = [lambda make: make.call(name, 0, is_wild=True)] * 3
    judge.check((plain + nested + wild) * ROUNDS, name, bool(INEXACT.fullmatch(name)))


@pytest.mark.parametrize("source", samples.TYPES, ids=str)
def test_casts(judge, source):
    def cast(target, make):
        return f"{make.random.choice(['CAST', 'SAFE_CAST'])}({make.of(source, 0)} AS {target})"

    targets = [*samples.SCALARS, *samples.STRUCTS[:1], source, *[STRING] * 4]
    judge.check([functools.partial(cast, each) for each in targets] * ROUNDS, source)


@pytest.mark.parametrize("target", samples.SCALARS, ids=str)
def test_casts_from_text(judge, target):
    texts = [f"SAFE_CAST(CONCAT({text}) AS {target})" for text in samples.CAST_TEXTS]
    judge.check([lambda _, text=text: text for text in texts], target)


@pytest.mark.parametrize("type_", samples.TYPES, ids=str)
def test_forms(judge, type_):
    judge.check([lambda make: make.form(type_, 1)] * 8 * ROUNDS, type_)


def test_supertypes(judge):
    judge.check([Expressions.mixture] * 400 * ROUNDS, "supertypes")


@pytest.mark.parametrize("name", sorted(aggregates.NAMES))
def test_aggregate(judge, name):
    def aggregate(type_, make):
        rows = ", ".join(
            f"STRUCT({make.literal(type_)} AS x)" for _ in range(make.random.randrange(4))
        )
        return f"(SELECT {name}(x) FROM UNNEST(ARRAY<STRUCT<x {type_}>>[{rows}]))"

    types = itertools.chain(samples.SCALARS, samples.TYPES[-3:])
    judge.check([functools.partial(aggregate, each) for each in types] * ROUNDS, name, True)
