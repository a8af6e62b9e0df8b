"""Generated columns that are not stored, and so are computed when a table's own rows are read."""

from truespan.schema.formulas import Formula
from truespan.schema.model import Column, Schema
from truespan.schema.types import BOOL, Value
from truespan.sql.algebra import Call, Expression, Form, Scan, Special
from truespan.sql.formulas import compile_formula


def computation(schema: Schema, scan: Scan, column: Column) -> Expression:
    """Over the scan's stored columns alone, though the column may be made from virtual ones."""
    steps: dict[int, Formula] = {}
    stored: dict[int, None] = {}

    def require(each: Column) -> None:
        if each.generated is None or each.stored:
            stored[each.id] = None
        elif each.id not in steps:
            formula = compile_formula(schema, scan.table, each.generated.text, each.type)
            for id_ in formula.column_ids:
                require(scan.table.columns_by_id[id_])
            steps[each.id] = formula

    def compute(values: list[Value]) -> Value:
        row = dict(zip(stored, values, strict=True))
        for id_, formula in steps.items():
            row[id_] = formula.evaluate(row, {})
        return row[column.id]

    require(column)
    variables = {each.id: variable for variable, each in scan.columns}
    # As one argument, since a call is NULL if any of its arguments is.
    inputs = Special(BOOL, Form.ARRAY, tuple(variables[id_] for id_ in stored))
    return Call(column.type, f"$GENERATE {column.name}", (inputs,), compute)
