"""Text to tokens."""

import enum
import re
from typing import Any, NamedTuple

from truespan.sql.parse.source import Source

RESERVED = frozenset(
    """ALL AND ANY ARRAY AS ASC ASSERT_ROWS_MODIFIED AT BETWEEN BY CASE CAST COLLATE CONTAINS CREATE
    CROSS CUBE CURRENT DEFAULT DEFINE DESC DISTINCT ELSE END ENUM ESCAPE EXCEPT EXCLUDE EXISTS
    EXTRACT FALSE FETCH FOLLOWING FOR FROM FULL GRAPH_TABLE GROUP GROUPING GROUPS HASH HAVING IF
    IGNORE IN INNER INTERSECT INTERVAL INTO IS JOIN LATERAL LEFT LIKE LIMIT LOOKUP MERGE NATURAL NEW
    NO NOT NULL NULLS OF ON OR ORDER OUTER OVER PARTITION PRECEDING PROTO RANGE RECURSIVE RESPECT
    RIGHT ROLLUP ROWS SELECT SET SOME STRUCT TABLESAMPLE THEN TO TREAT TRUE UNBOUNDED UNION UNNEST
    USING WHEN WHERE WINDOW WITH WITHIN""".split()  # noqa: SIM905
)


class TokenKind(enum.Enum):
    """The values are the words that errors use."""

    KEYWORD = "keyword"
    NAME = "identifier"
    PARAMETER = "parameter"
    INTEGER = "integer literal"
    FLOAT = "floating point literal"
    STRING = "string literal"
    BYTES = "bytes literal"
    SYMBOL = "symbol"
    END = "end of statement"


class Token(NamedTuple):
    kind: TokenKind
    value: Any
    """A name as written, a number's text, or a string's contents."""
    at: int
    word: str = ""
    """What the grammar can match: a symbol, or an unquoted word in upper case."""


_TOKEN = re.compile(
    r"""(?P<space>\s+|(?:--|\#)[^\n]*|/\*(?s:.*?)\*/)
    |(?P<prefix>rb|br|r|b|)(?P<quote>'''|\"\"\"|'|")
    |(?P<backtick>@?`)
    |(?P<word>[a-z_]\w*)
    |(?P<float>(?:\d+\.\d*|\.\d+)(?:e[+-]?\d+)?|\d+e[+-]?\d+)
    |(?P<integer>0x[0-9a-f]+|\d+)
    |@(?P<parameter>[a-z_]\w*)
    |(?P<symbol>@\{|<=|>=|<>|!=|<<|\|\||\|>|=>|->|/(?!\*)|[-+*=<>(),.;\[\]{}&|^~:])""",
    re.A | re.I | re.X,
)
_BODIES = {
    **{quote: re.compile(rf"((?:[^\\\n{quote}]++|\\.)*+){quote}") for quote in "'\"`"},
    **{
        quote * 3: re.compile(
            rf"((?:[^\\{quote}]++|\\.|{quote}(?!{quote}{{2}}))*+){quote}{{3}}", re.S
        )
        for quote in "'\""
    },
}
_ESCAPE = re.compile(
    rb"\\(?:([0-3][0-7]{2})|[xX]([0-9a-fA-F]{2})|(u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})|(.))", re.S
)
_SIMPLE_ESCAPES = dict(zip(b"abfnrtv\\?\"'`", b"\a\b\f\n\r\t\v\\?\"'`", strict=True))


def tokenize(source: Source) -> list[Token]:
    text, at, tokens = source.text, 0, []
    while at < len(text):
        if not (match := _TOKEN.match(text, at)):
            if text.startswith("/*", at):
                raise source.invalid(at, "Syntax error: Unclosed comment")
            raise source.invalid(at, f"Syntax error: Illegal input character {text[at]!r}")
        end = match.end()
        match match.lastgroup:
            case "word":
                word = match[0].upper()
                kind = TokenKind.KEYWORD if word in RESERVED else TokenKind.NAME
                tokens.append(Token(kind, match[0], at, word))
            case "symbol":
                tokens.append(Token(TokenKind.SYMBOL, match[0], at, match[0]))
            case "parameter":
                tokens.append(Token(TokenKind.PARAMETER, match["parameter"], at))
            case "integer" | "float":
                if text[end : end + 1].isidentifier():
                    raise source.invalid(
                        end, "Syntax error: Missing whitespace between literal and alias"
                    )
                tokens.append(Token(TokenKind[match.lastgroup.upper()], match[0], at))
            case "quote" | "backtick":
                token, end = _quoted(source, match)
                tokens.append(token)
        at = end
    return [*tokens, Token(TokenKind.END, None, len(text.rstrip()))]


def _quoted(source: Source, opening: re.Match[str]) -> tuple[Token, int]:
    at, prefix = opening.start(), (opening["prefix"] or "").lower()
    if opening["backtick"]:
        kind = TokenKind.NAME if opening[0] == "`" else TokenKind.PARAMETER
    else:
        kind = TokenKind.BYTES if "b" in prefix else TokenKind.STRING
    if not (body := _BODIES[opening["quote"] or "`"].match(source.text, opening.end())):
        raise source.invalid(at, f"Syntax error: Unclosed {kind.value}")
    if opening["backtick"] and not body[1]:
        raise source.invalid(at, "Syntax error: Invalid empty identifier")
    is_bytes = kind is TokenKind.BYTES
    try:
        data = body[1].encode()
        if "r" not in prefix:
            data = _ESCAPE.sub(lambda escape: _unescape(escape, is_bytes), data)
        return Token(kind, data if is_bytes else data.decode(), at), body.end()
    except (ValueError, OverflowError):
        raise source.invalid(at, f"Syntax error: Illegal escape sequence in {kind.value}") from None


def _unescape(escape: re.Match[bytes], is_bytes: bool) -> bytes:
    octal, hexadecimal, unicode, other = escape.groups()
    if octal or hexadecimal:
        code = int(octal, 8) if octal else int(hexadecimal, 16)
        return bytes([code]) if is_bytes else chr(code).encode()
    if unicode and not is_bytes:
        return chr(int(unicode[1:], 16)).encode()
    if other and other[0] in _SIMPLE_ESCAPES:
        return bytes([_SIMPLE_ESCAPES[other[0]]])
    raise ValueError(escape[0])
