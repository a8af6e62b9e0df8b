"""CREATE TABLE and ALTER TABLE."""

from truespan.schema import types
from truespan.schema.types import Kind, Type
from truespan.sql.parse.cursor import Cursor
from truespan.sql.parse.ddl import clauses
from truespan.sql.parse.lexer import TokenKind
from truespan.sql.parse.syntax import ddl as syntax

_UNSUPPORTED_TYPES = {"TOKENLIST": "The type TOKENLIST"}
_UNSUPPORTED_COLUMN_CLAUSES = {"PLACEMENT KEY": "PLACEMENT KEY", "( VECTOR_LENGTH": "vector_length"}
_UNSUPPORTED_TABLE_CLAUSES = dict.fromkeys(
    (", OPTIONS", "OPTIONS", "SET OPTIONS"), "OPTIONS on a table"
)


def create_table(cursor: Cursor) -> syntax.CreateTable:
    if_not_exists = cursor.accept("IF", "NOT", "EXISTS")
    name = clauses.path(cursor)
    columns: list[syntax.ColumnDefinition] = []
    constraints: list[syntax.ForeignKeyDefinition | syntax.CheckDefinition] = []
    keys: list[syntax.KeyColumns] = []
    synonyms: list[str] = []

    def element(cursor: Cursor) -> None:
        if _sees_constraint(cursor):
            constraints.append(_constraint(cursor))
        elif cursor.accept("PRIMARY", "KEY"):
            keys.append(clauses.key(cursor))
        elif cursor.accept("SYNONYM", "("):
            synonyms.append(clauses.path(cursor))
            cursor.expect(")")
        else:
            columns.append(_column(cursor, keys))

    clauses.listed(cursor, element)
    if not keys or cursor.sees("PRIMARY"):
        cursor.expect("PRIMARY", "KEY")
        keys.append(clauses.key(cursor))
    if len(keys) > 1 or len(synonyms) > 1:
        what = "PRIMARY KEY" if len(keys) > 1 else "SYNONYM"
        raise cursor.invalid(f"Table {name} has more than one {what}")
    interleave = _interleave(cursor) if cursor.accept(",", "INTERLEAVE") else None
    policy = _older_than(cursor) if cursor.accept(",", "ROW", "DELETION", "POLICY") else None
    cursor.refuse(_UNSUPPORTED_TABLE_CLAUSES)
    synonym = synonyms[0] if synonyms else None
    return syntax.CreateTable(
        name, if_not_exists, (*columns,), keys[0], (*constraints,), synonym, interleave, policy
    )


def alteration(cursor: Cursor) -> syntax.TableAlteration:
    cursor.refuse(_UNSUPPORTED_TABLE_CLAUSES)
    match clauses.one_of(cursor, "ADD", "DROP", "ALTER", "SET", "REPLACE", "RENAME"):
        case "ADD":
            return _addition(cursor)
        case "DROP":
            return _removal(cursor)
        case "ALTER":
            cursor.accept("COLUMN")
            return _column_alteration(cursor)
        case "SET":
            if cursor.accept("INTERLEAVE"):
                return _interleave(cursor)
            if not cursor.sees("ON", "DELETE"):
                raise cursor.expected("ON DELETE or INTERLEAVE")
            return syntax.SetOnDelete(_cascades(cursor))
        case "REPLACE":
            cursor.expect("ROW", "DELETION", "POLICY")
            return syntax.SetDeletionPolicy(_older_than(cursor), is_first=False)
    cursor.expect("TO")
    name = clauses.path(cursor)
    synonym = clauses.path(cursor) if cursor.accept(",", "ADD", "SYNONYM") else None
    return syntax.RenameTo(name, synonym)


def _addition(cursor: Cursor) -> syntax.TableAlteration:
    if _sees_constraint(cursor):
        return _constraint(cursor)
    if cursor.accept("ROW", "DELETION", "POLICY"):
        return syntax.SetDeletionPolicy(_older_than(cursor), is_first=True)
    if cursor.accept("SYNONYM"):
        return syntax.AddSynonym(clauses.path(cursor))
    cursor.accept("COLUMN")
    if_not_exists = cursor.accept("IF", "NOT", "EXISTS")
    return syntax.AddColumn(_column(cursor), if_not_exists)


def _removal(cursor: Cursor) -> syntax.TableAlteration:
    if cursor.accept("ROW", "DELETION", "POLICY"):
        return syntax.SetDeletionPolicy(None, is_first=False)
    if cursor.peek(1).kind is TokenKind.NAME:  # Otherwise the word is a column's name.
        if cursor.accept("CONSTRAINT"):
            return syntax.DropConstraint(clauses.path(cursor))
        if cursor.accept("SYNONYM"):
            return syntax.DropSynonym(clauses.path(cursor))
        cursor.accept("COLUMN")
    return syntax.DropColumn(cursor.name().text)


def _column_alteration(cursor: Cursor) -> syntax.ColumnAlteration:
    if cursor.peek(1).word not in ("SET", "DROP", "ALTER"):
        return _column(cursor)
    name = cursor.name().text
    if cursor.accept("ALTER"):
        cursor.expect("IDENTITY")
        cursor.accept("SET")
        return syntax.AlterIdentity(name, clauses.sequence_changes(cursor))
    if cursor.accept("SET", "OPTIONS"):
        return syntax.SetColumnOptions(name, clauses.options(cursor))
    sets = cursor.advance().word == "SET"
    if cursor.accept("ON", "UPDATE"):
        return syntax.SetOnUpdate(name, clauses.expression_text(cursor) if sets else None)
    cursor.expect("DEFAULT")
    return syntax.SetDefault(name, clauses.expression_text(cursor) if sets else None)


def _column(cursor: Cursor, keys: list[syntax.KeyColumns] | None = None) -> syntax.ColumnDefinition:
    """Where there are `keys`, the column may declare itself one."""
    name = cursor.name().text
    type_, max_length = _column_type(cursor)
    not_null = cursor.accept("NOT", "NULL")
    default = on_update = generated = identity = None
    if cursor.accept("DEFAULT"):
        default = clauses.expression_text(cursor)
    elif cursor.accept("AS"):
        generated = clauses.expression_text(cursor)
    elif cursor.token.word in ("GENERATED", "AUTO_INCREMENT"):
        identity = _identity(cursor)
    stored = generated is not None and cursor.accept("STORED")
    if cursor.accept("ON", "UPDATE"):
        on_update = clauses.expression_text(cursor)
    hidden = cursor.accept("HIDDEN")
    cursor.refuse(_UNSUPPORTED_COLUMN_CLAUSES)
    if keys is not None and cursor.accept("PRIMARY", "KEY"):
        keys.append(((name, False),))
    options = clauses.options(cursor) if cursor.accept("OPTIONS") else {}
    return syntax.ColumnDefinition(
        name,
        type_,
        max_length,
        not_null,
        default,
        on_update,
        generated,
        stored,
        identity,
        hidden,
        options,
    )


def _identity(cursor: Cursor) -> syntax.Options:
    if cursor.accept("AUTO_INCREMENT"):
        return {}
    cursor.expect("GENERATED", "BY", "DEFAULT", "AS", "IDENTITY")
    if not cursor.accept("("):
        return {}
    options = clauses.sequence_clauses(cursor)
    cursor.expect(")")
    return options


def _column_type(cursor: Cursor) -> tuple[Type, int | None]:
    is_array = cursor.accept("ARRAY", "<")
    cursor.refuse(_UNSUPPORTED_TYPES)
    if cursor.sees("ARRAY") and is_array:
        raise cursor.invalid("Arrays of arrays are not supported")
    if cursor.token.word in ("STRUCT", "INTERVAL"):
        raise cursor.invalid(f"A column cannot have the type {cursor.token.word}")
    name, max_length = clauses.path(cursor), None
    type_ = types.SCALARS.get(name.upper()) or types.proto_named(name)
    if type_.kind in (Kind.STRING, Kind.BYTES):
        cursor.expect("(")
        if not cursor.accept("MAX"):
            max_length = clauses.integer(cursor, "a length or MAX")
        cursor.expect(")")
    if is_array:
        cursor.expect(">")
    return (types.array_of(type_) if is_array else type_), max_length


def _sees_constraint(cursor: Cursor) -> bool:
    """None of these words is reserved, so each may also begin a column."""
    at = 2 if cursor.sees("CONSTRAINT") else 0
    return (cursor.peek(at).word, cursor.peek(at + 1).word) in (("FOREIGN", "KEY"), ("CHECK", "("))


def _constraint(cursor: Cursor) -> syntax.ForeignKeyDefinition | syntax.CheckDefinition:
    name = cursor.name().text if cursor.accept("CONSTRAINT") else None
    if cursor.accept("CHECK"):
        return syntax.CheckDefinition(name, clauses.expression_text(cursor))
    cursor.expect("FOREIGN", "KEY")
    columns = clauses.names(cursor)
    cursor.expect("REFERENCES")
    table, referenced, cascade = clauses.path(cursor), clauses.names(cursor), _cascades(cursor)
    enforced = cursor.accept("ENFORCED") or not cursor.accept("NOT", "ENFORCED")
    return syntax.ForeignKeyDefinition(name, columns, table, referenced, cascade, enforced)


def _interleave(cursor: Cursor) -> syntax.Interleave:
    cursor.expect("IN")
    needs_parent = cursor.peek(1).kind is TokenKind.NAME and cursor.accept("PARENT")
    return syntax.Interleave(clauses.path(cursor), needs_parent, needs_parent and _cascades(cursor))


def _cascades(cursor: Cursor) -> bool:
    if not cursor.accept("ON", "DELETE") or cursor.accept("NO", "ACTION"):
        return False
    if not cursor.accept("CASCADE"):
        raise cursor.expected("CASCADE or NO ACTION")
    return True


def _older_than(cursor: Cursor) -> syntax.OlderThan:
    cursor.expect("(", "OLDER_THAN", "(")
    column = cursor.name().text
    cursor.expect(",", "INTERVAL")
    if cursor.sees("-"):
        raise cursor.invalid("The interval of a row deletion policy must not be negative")
    days = clauses.integer(cursor)
    cursor.expect("DAY", ")", ")")
    return syntax.OlderThan(column, days)
