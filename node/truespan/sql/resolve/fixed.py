"""The numbers that a query needs before it reads a row: LIMIT, OFFSET and the size of a sample."""

from truespan.schema.types import Type
from truespan.sql.algebra import Expression
from truespan.sql.parse import syntax
from truespan.sql.resolve import coercion
from truespan.sql.resolve.expressions import ExpressionResolver
from truespan.sql.resolve.scope import Scope


def fixed_number(
    expressions: ExpressionResolver, node: syntax.Expression, type_: Type, clause: str
) -> Expression:
    bare = node.arguments[0] if isinstance(node, syntax.Call) and node.name == "$CAST" else node
    value = bare.value if isinstance(bare, syntax.Literal) else None
    if isinstance(bare, syntax.Parameter) or (isinstance(value, int | float) and value >= 0):
        operand = expressions.operand(node, Scope(clause))
        if coercion.cost(operand, type_) is not None:
            return expressions.convert(operand, type_)
    raise expressions.source.invalid(
        node.at, f"{clause} expects a non-negative {type_} literal or parameter"
    )
