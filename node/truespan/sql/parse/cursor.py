"""A position in a statement's tokens, with the small steps that every grammar rule is made of."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import TypeVar

from truespan.errors import InvalidArgument
from truespan.sql import limits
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
        self.joins = 0
        self._subselects = 0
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

    def dotted_name(self) -> syntax.Name:
        first = self.name()
        parts = [first.text]
        while self.sees(".") and self.peek(1).kind in (TokenKind.NAME, TokenKind.KEYWORD):
            self.advance()
            parts.append(self.advance().value)
        return syntax.Name(first.at, ".".join(parts))

    def alias(self) -> str | None:
        return self.name().text if self.accept("AS") or self.token.kind is TokenKind.NAME else None

    def closing(self, distance: int) -> int | None:
        """The distance to the parenthesis that closes the one at `distance`, if any does."""
        index = self._closings.get(self._index + distance)
        return None if index is None else index - self._index

    @cached_property
    def _closings(self) -> dict[int, int]:
        closings, opened = {}, []
        for index, token in enumerate(self._tokens):
            if token.word == "(":
                opened.append(index)
            elif token.word == ")" and opened:
                closings[opened.pop()] = index
        return closings

    @contextmanager
    def subselect(self) -> Iterator[None]:
        self._subselects += 1
        limits.NESTED_SUBSELECTS.check(self._subselects, self.source, self.token.at)
        yield
        self._subselects -= 1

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
        if feature := self._next_of(features):
            raise self.source.unsupported(self.token.at, feature)

    def forbid(self, features: Mapping[str, str]) -> None:
        """Like `refuse`, for what GoogleSQL has and Spanner does not."""
        if feature := self._next_of(features):
            raise self.invalid(f"{feature} is not supported")

    def _next_of(self, features: Mapping[str, str]) -> str | None:
        for phrase, feature in features.items():
            if phrase.startswith(self.token.word) and self.sees(*phrase.split()):
                return feature
        return None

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
