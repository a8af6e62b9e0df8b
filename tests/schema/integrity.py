"""Checks, from the stored rows alone, that every index and constraint of a database holds."""

from collections import Counter

from truespan.schema.layout import index_layout_of, layout_of
from truespan.schema.types import BOOL
from truespan.sql.formulas import compile_formula


async def check_integrity(reader, schema):
    """Returns each table's rows, by its name."""
    rows = {table.id: await _rows(reader, schema, table) for table in schema.tables}
    for table in schema.tables:
        for index in table.readable_indexes:
            await _check_index(reader, schema, index, rows[table.id])
        for check in table.checks:
            holds = compile_formula(schema, table, check.expression.text, BOOL).evaluate
            assert all(holds(row, {}) is not False for row in rows[table.id]), check.name
        for key in table.foreign_keys:
            used = {each for each in _picked(rows[table.id], key.column_ids) if None not in each}
            offered = _picked(rows[key.referenced_table_id], key.referenced_column_ids)
            assert not key.enforced or used <= set(offered), key.name
        if (parent := schema.parent(table)) and table.needs_parent:
            ids = [part.column_id for part in parent.key]
            own_ids = [part.column_id for part in table.key[: len(ids)]]
            assert set(_picked(rows[table.id], own_ids)) <= set(_picked(rows[parent.id], ids))
    return {table.name: rows[table.id] for table in schema.tables}


async def _rows(reader, schema, table):
    stored = [column for column in table.columns if not column.is_virtual]
    rows = await _scan(reader, layout_of(reader.database, schema, table), stored)
    for column in table.columns:
        if column.generated:
            formula = compile_formula(schema, table, column.generated.text, column.type)
            for row in rows:
                value = formula.evaluate(row, {})
                assert row.setdefault(column.id, value) == value, (column.name, row)
    return rows


async def _check_index(reader, schema, index, rows):
    layout = index_layout_of(reader.database, schema, index)
    ids = [column.id for column in layout.table.columns]
    rows = [row for row in rows if all(row[id_] is not None for id_ in index.filtered_ids)]
    entries = await _scan(reader, layout, layout.table.columns)
    assert Counter(_picked(entries, ids)) == Counter(_picked(rows, ids)), index.name
    keys = _picked(rows, [part.column_id for part in index.key])
    assert not index.unique or len(set(keys)) == len(keys), index.name


async def _scan(reader, layout, columns):
    decode, ids = layout.page_decoder(columns), [column.id for column in columns]
    pages = [decode(page) async for page in reader.scan([layout.span(())])]
    return [dict(zip(ids, row, strict=True)) for page in pages for row in page]


def _picked(rows, ids):
    return [tuple(row[id_] for id_ in ids) for row in rows]
