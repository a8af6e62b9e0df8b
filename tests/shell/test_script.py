import pytest
from hypothesis import given
from hypothesis import strategies as st

from truespan.errors import InvalidArgument
from truespan.shell.script import split
from truespan.shell.statements import bound_of
from truespan.spec.text import decode
from truespan.sql.parse.lexer import tokenize
from truespan.sql.parse.source import Source

PIECES = [*"; ; a 1 - / ' \" ` ''' \"\"\" \\ -- # /* */ r'".split(), " ", "\n"]  # noqa: SIM905


@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_statements_end_where_the_servers_lexer_finds_semicolons(text):
    statements = split(text)
    try:
        words = "".join(";" if each.word == ";" else "x" for each in tokenize(Source(text))[:-1])
    except InvalidArgument:
        return
    lengths = [len(each) for each in words.split(";") if each]
    assert [len(tokenize(Source(each.text))) - 1 for each in statements] == lengths


@pytest.mark.parametrize("text", ["SELECT 1", "SELECT ''';", "SELECT /* ;", "SELECT 1 -- ;"])
def test_a_statement_that_is_still_being_typed_is_not_ended(text):
    assert [each.is_ended for each in split(text)] == [False]


def test_an_error_is_placed_in_the_script_and_not_in_its_statement():
    _, second, third = split("a; -- b;\n  x y;  EXPLAIN\n  u v")
    assert second.place_of("Bad [at 1:3] x y ^") == ("2:5", "Bad", "  x y\n    ^")
    assert third.after(len("EXPLAIN\n  ")).place_of("Bad [at 1:3]")[0] == "3:5"
    assert third.place_of("Bad") == ("2:9", "Bad", "")


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_a_script_reads_the_same_however_it_was_saved(encoding, ending, capsys):
    text = "SELECT 'café €';\nSELECT 2;\n"
    assert decode(text.replace("\n", ending).encode(encoding), "f") == text
    assert ("Windows-1252" in capsys.readouterr().err) == (encoding == "cp1252")


def test_another_code_page_is_named_by_a_flag():
    assert decode("да".encode("cp1251"), "f", "cp1251") == "да"
    for data, encoding in (
        (b"\x81", None),
        ("нет".encode("cp1251"), None),
        ("é".encode() + b" \xe9 ", None),
        (b"a", "nonsense"),
        (b"a", "hex"),
    ):
        with pytest.raises(InvalidArgument, match="--encoding"):
            decode(data, "f", encoding)


def test_bounds():
    assert bound_of("1500ms") == {"exact_staleness": {"seconds": 1, "nanos": 500_000_000}}
    assert bound_of("MAX_STALENESS 2m") == {"max_staleness": {"seconds": 120, "nanos": 0}}
    assert bound_of("1970-01-01T01:00:05+01:00")["read_timestamp"].seconds == 5
    for text in "", "10", "max_staleness 2030-01-02T03:04:05Z", "2030-01-02":
        with pytest.raises(InvalidArgument, match="is no staleness"):
            bound_of(text)
