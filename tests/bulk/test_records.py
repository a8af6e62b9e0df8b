import csv
import io
from types import SimpleNamespace
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from truespan.api.lifecycle_protocol import TableShape
from truespan.api.messages import spanner_pb
from truespan.bulk import target
from truespan.bulk.cells import Conventions
from truespan.bulk.records import BadLine, csv_records, json_records
from truespan.shell.formats import csv_header, csv_lines, json_lines
from truespan.spec.text import lines_of

NAMES, TEXT = ["Id", "FullName"], spanner_pb.Type(code="STRING")
FIELDS = [SimpleNamespace(name=name, type_=TEXT) for name in NAMES]
CLEAN = 'Id,FullName\n1,"café, ""x"""\n2,\n3,""\n'
ROWS = [["1", 'café, "x"'], ["2", None], ["3", ""]]


def table(fields):
    shapes = SimpleNamespace(tables=[TableShape("T", tuple(NAMES), ("Id",), ())])
    client = mock.Mock()
    client().execute().fields = fields
    described = SimpleNamespace(blueprint=shapes, timestamp_ns=0)
    with mock.patch.multiple(target, describe=lambda *_: described, Client=client):
        return target.Target(None, "", "t")


TABLE = table(FIELDS)
NUMBERED = table([SimpleNamespace(type_=spanner_pb.Type(code="INT64")), FIELDS[1]])


def read(data, table=TABLE):
    lines = lines_of(io.BytesIO(data), "file")
    return [each.values for each in csv_records(lines, table, Conventions(), False, print)]


cells = st.none() | st.text("'=-\"\\N,;| \t\r\n\0aé\u2028\uff1d", max_size=4)


@given(st.lists(st.lists(cells, min_size=2, max_size=2), max_size=4), st.sampled_from(",\t"))
def test_any_text_comes_back_and_none_is_written_as_a_formula(rows, separator):
    lines = [csv_header(FIELDS, False, separator), *csv_lines(FIELDS, rows, False, separator)]
    assert read("".join(lines).encode()) == rows
    fields = [field for line in lines for field in next(csv.reader([line], delimiter=separator))]
    assert not any(field.lstrip().startswith(("=", "-", "\uff1d")) for field in fields)
    as_json = json_lines(FIELDS, rows)
    assert [each.values for each in json_records(as_json, TABLE, Conventions())] == rows


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("\n", "\r\n"),
        f"{CLEAN} , \n",
        f"Full name,Stock report\n{CLEAN}",
        '"Id", "FullName"\n1, "café, ""x"""\n2, \n3, ""\n',
        CLEAN.replace("\n", "\r").rstrip(),
        'sep=;\n ID ;full name\n1;"café, ""x"""\n;\n2;\n3;""\n',
        'The "best, people\n\nid\tFULL_NAME\t\n1\tcafé, "x"\t\n\n2\t\t\n3\t""\t\n  \n',
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(text, encoding):
    assert read(text.encode(encoding)) == ROWS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Id,FulName\n", "line 1: T has no column 'FulName' to write; did you mean FullName?"),
        ("Id,id\n", "line 1: column Id is given twice"),
        ("FullName\nx\n", "line 1: the key column Id is missing"),
        ("1,x\n", "line 1: no header names the columns, such as Id,FullName"),
        ("", "no header"),
        pytest.param("x" * 200_000, "no header", id="long"),
        ("Report,FullName,x\nFullName\n", "line 2: the key column Id is missing"),
        ('Id,FullName\n1,"a\nb"\n2\n', "line 4: it has 1 fields"),
        ("Id,FullName\n1,a,b\n", "line 2: a field has no heading"),
        ('Id,FullName\n1,"a\n2,b\n', "line 2: its quotes do not match"),
    ],
)
def test_a_bad_line_is_named(text, message):
    with pytest.raises(BadLine) as caught:
        read(text.encode())
    assert message in str(caught.value)


def test_a_blank_row_with_every_field_quoted_is_no_row_with_a_null_key():
    assert read(b'"Id","FullName"\n"",""\n,""\n', NUMBERED) == [[None, ""]]


def test_lines_above_the_header_are_not_dropped_in_silence(capsys):
    assert read(b"\n,\nId,FullName\n") == [] and not capsys.readouterr().out
    assert read(b"1,sorted\nId,FullName\n") == []
    assert "the header is line 2" in capsys.readouterr().out


def test_a_json_number_has_no_thousands_separator():
    [record] = json_records(iter(['{"Id": 1.000}']), NUMBERED, Conventions(decimal="comma"))
    assert record.values == ["1"]
