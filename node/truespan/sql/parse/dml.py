"""INSERT, UPDATE and DELETE."""

from truespan.sql.parse import syntax
from truespan.sql.parse.cursor import Cursor
from truespan.sql.parse.expressions import expression
from truespan.sql.parse.lexer import TokenKind
from truespan.sql.parse.queries import query, select_item
from truespan.sql.parse.syntax import Expression
from truespan.sql.parse.tables import table_reference


def dml(cursor: Cursor) -> syntax.Dml:
    if cursor.accept("INSERT"):
        return _insert(cursor)
    if cursor.accept("UPDATE"):
        return _update(cursor)
    cursor.expect("DELETE")
    cursor.accept("FROM")
    target = table_reference(cursor)
    return syntax.Delete(target, _required_where(cursor, "DELETE"), _then_return(cursor))


def _insert(cursor: Cursor) -> syntax.Insert:
    on_conflict: syntax.OnConflict | syntax.InsertOr | None = _insert_or(cursor)
    cursor.accept("INTO")
    if cursor.peek(1).word in ("VALUES", "SELECT"):
        raise cursor.source.invalid(cursor.peek(1).at, "INSERT must specify a column list")
    target = table_reference(cursor)
    columns = cursor.parenthesized(Cursor.name)
    source = cursor.comma_list(_values_row) if cursor.accept("VALUES") else query(cursor)
    if cursor.sees("ON", "CONFLICT"):
        if on_conflict:
            raise cursor.invalid("ON CONFLICT cannot be used with OR IGNORE or OR UPDATE")
        on_conflict = _on_conflict(cursor)
    return syntax.Insert(target, columns, source, on_conflict, _then_return(cursor))


def _insert_or(cursor: Cursor) -> syntax.InsertOr | None:
    has_or = cursor.accept("OR")
    if cursor.accept("IGNORE"):
        return syntax.InsertOr.IGNORE
    # UPDATE is not reserved, so `INSERT Update (...)` is about a table of that name.
    if (has_or or cursor.peek(1).word != "(") and cursor.accept("UPDATE"):
        return syntax.InsertOr.UPDATE
    if has_or:
        cursor.refuse({"REPLACE": "INSERT OR REPLACE"})
        raise cursor.expected("keyword IGNORE or keyword UPDATE")
    return None


def _on_conflict(cursor: Cursor) -> syntax.OnConflict:
    at = cursor.token.at
    cursor.expect("ON", "CONFLICT")
    columns = cursor.parenthesized(Cursor.name) if cursor.sees("(") else ()
    index = cursor.name() if not columns and cursor.accept("ON", "UNIQUE", "CONSTRAINT") else None
    cursor.expect("DO")
    if cursor.accept("NOTHING"):
        return syntax.OnConflict(at, columns, index)
    cursor.expect("UPDATE", "SET")
    assignments = cursor.comma_list(_assignment)
    where = expression(cursor) if cursor.accept("WHERE") else None
    return syntax.OnConflict(at, columns, index, assignments, where)


def _then_return(cursor: Cursor) -> syntax.ThenReturn | None:
    cursor.refuse({"ASSERT_ROWS_MODIFIED": "ASSERT_ROWS_MODIFIED"})
    at, action = cursor.token.at, None
    if not cursor.accept("THEN", "RETURN"):
        return None
    if cursor.accept("WITH", "ACTION"):
        action = cursor.name().text if cursor.accept("AS") else "ACTION"
    return syntax.ThenReturn(at, cursor.comma_list(select_item), action)


def _values_row(cursor: Cursor) -> syntax.ValuesRow:
    return syntax.ValuesRow(cursor.token.at, cursor.parenthesized(_value))


def _value(cursor: Cursor) -> Expression:
    return syntax.Default(cursor.advance().at) if cursor.sees("DEFAULT") else expression(cursor)


def _update(cursor: Cursor) -> syntax.Update:
    target = table_reference(cursor)
    cursor.expect("SET")
    assignments, where = cursor.comma_list(_assignment), _required_where(cursor, "UPDATE")
    return syntax.Update(target, assignments, where, _then_return(cursor))


def _assignment(cursor: Cursor) -> tuple[syntax.Path, Expression]:
    cursor.refuse({"(": "Nested DML"})
    at, names = cursor.token.at, [cursor.name().text]
    while cursor.accept("."):
        names.append(cursor.name().text)
    cursor.expect("=")
    return syntax.Path(at, tuple(names)), _value(cursor)


def _required_where(cursor: Cursor, statement: str) -> Expression:
    if cursor.token.kind is TokenKind.END or cursor.sees(";"):
        raise cursor.invalid(f"{statement} must have a WHERE clause")
    cursor.expect("WHERE")
    return expression(cursor)
