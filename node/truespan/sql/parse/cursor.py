"""A position in a statement's tokens, with the small steps that every grammar rule is made of."""

from collections.abc import Callable, Mapping
from typing import TypeVar

from truespan.errors import InvalidArgument
from truespan.sql.parse import syntax
from truespan.sql.parse.lexer import Token, TokenKind, tokenize
from truespan.sql.parse.source import Source

T = TypeVar("T")

MAX_STATEMENT_LENGTH = 1_000_000


class Cursor:
    def __init__(self, source: Source) -> None:
        if len(source.text) > MAX_STATEMENT_LENGTH:
            raise InvalidArgument(
                f"The statement has {len(source.text)} characters; "
                f"the limit is {MAX_STATEMENT_LENGTH}."
            )
        self.source = source
        self.nesting = 0
        self._tokens = tokenize(source)
        self._index = 0
        self.token = self._tokens[0]

    def peek(self, distance: int) -> Token:
        return self._tokens[min(self._index + distance, len(self._tokens) - 1)]

    def advance(self) -> Token:
        token, self.token = self.token, self.peek(1)
        self._index += 1
        return token

    def sees(self, *words: str) -> bool:
        """Whether the next tokens are `words`, in that order."""
        return self.token.word == words[0] and all(
            self.peek(distance).word == word for distance, word in enumerate(words)
        )

    def accept(self, *words: str) -> bool:
        if not self.sees(*words):
            return False
        for _ in words:
            self.advance()
        return True

    def expect(self, *words: str) -> None:
        for word in words:
            if not self.accept(word):
                raise self.expected(f"keyword {word}" if word[0].isalpha() else f'"{word}"')

    def expect_end(self) -> None:
        self.accept(";")
        if self.token.kind is not TokenKind.END:
            raise self.expected("end of input")

    def name(self) -> syntax.Name:
        if self.token.kind is not TokenKind.NAME:
            raise self.expected("an identifier")
        return syntax.Name(self.token.at, self.advance().value)

    def descending(self) -> bool:
        return not self.accept("ASC") and self.accept("DESC")

    def comma_list(self, item: Callable[["Cursor"], T]) -> tuple[T, ...]:
        items = [item(self)]
        while self.accept(","):
            items.append(item(self))
        return tuple(items)

    def parenthesized(self, item: Callable[["Cursor"], T]) -> tuple[T, ...]:
        self.expect("(")
        items = self.comma_list(item)
        self.expect(")")
        return items

    def refuse(self, features: Mapping[str, str]) -> None:
        """Raises if one of the phrases comes next. Each maps to the name of what it begins."""
        for phrase, feature in features.items():
            if phrase.startswith(self.token.word) and self.sees(*phrase.split()):
                raise self.source.unsupported(self.token.at, feature)

    def invalid(self, message: str) -> InvalidArgument:
        return self.source.invalid(self.token.at, message)

    def expected(self, what: str) -> InvalidArgument:
        kind, value = self.token.kind, self.token.value
        if kind is TokenKind.END:
            found = kind.value
        elif kind is TokenKind.KEYWORD:
            found = f"keyword {self.token.word}"
        else:
            found = f'"{value}"' if kind is TokenKind.SYMBOL else f'{kind.value} "{value!s:.40}"'
        return self.invalid(f"Syntax error: Expected {what} but got {found}")
