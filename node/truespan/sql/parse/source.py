"""A statement's text, and errors that point into it."""

from dataclasses import dataclass

from truespan.errors import InvalidArgument, Unimplemented

_EXCERPT_REACH = 60


@dataclass(frozen=True, slots=True)
class Source:
    text: str

    def invalid(self, at: int, message: str) -> InvalidArgument:
        return InvalidArgument(self._locate(at, message))

    def unsupported(self, at: int, feature: str) -> Unimplemented:
        return Unimplemented(self._locate(at, f"{feature} is not supported yet"))

    def _locate(self, at: int, message: str) -> str:
        line_start = self.text.rfind("\n", 0, at) + 1
        line = self.text.count("\n", 0, at) + 1
        start = max(line_start, at - _EXCERPT_REACH)
        excerpt = self.text[start : at + _EXCERPT_REACH].partition("\n")[0].replace("\t", " ")
        return f"{message} [at {line}:{at - line_start + 1}]\n{excerpt}\n{' ' * (at - start)}^"
