"""The lines and numbers of Octave's text format, read a piece at a time."""

import re
from dataclasses import dataclass

import numpy as np

from hybridris.files.formats.sources import Source, exactly
from hybridris.types import Array

_PIECE = 2**20
_LONGEST_LINE = 2**16  # of a comment or a number; a row of numbers may have any length
_COMMENT = re.compile(rb"#[ \t]*([^:\r\n]*):?([^\r\n]*)")
_NEXT_COMMENT = re.compile(rb"[ \t\r\n]{0,64}" + _COMMENT.pattern)
_LINE_END = re.compile(rb"\r\n|\r|\n")
_SPACES = bytes.maketrans(b"(,)\t\r\n", b"      ")


@dataclass(frozen=True, slots=True)
class Span:
    """The text between two comments."""

    source: Source
    start: int
    end: int

    def numbers(self, count: int, dtype: type | str = float) -> Array:
        """A complex number counts as two."""
        if 2 * count > self.end - self.start:
            raise EOFError("a matrix has fewer numbers than its size says")
        values = np.empty(count, dtype)
        parse = int if values.dtype.kind in "iu" else float
        filled, rest = 0, b""
        for start in range(self.start, self.end, _PIECE):
            piece = rest + exactly(self.source, start, min(_PIECE, self.end - start)).translate(_SPACES)
            whole, _, rest = piece.rpartition(b" ")
            words = whole.replace(b"NA", b"NaN").split()
            if filled + len(words) > count or len(rest) > _LONGEST_LINE:
                raise ValueError("a matrix has more numbers than its size says")
            values[filled : filled + len(words)] = np.fromiter(map(parse, words), dtype, len(words))
            filled += len(words)
        if filled < count or rest:
            raise EOFError("a matrix has fewer numbers than its size says")
        return values


class Lines:
    """A cursor that goes from comment to comment. All structure is in those, as ``# key: value``."""

    def __init__(self, source: Source, size: int, start: int) -> None:
        self.source, self.size, self.position = source, size, start
        self._piece, self._piece_start = b"", start
        first = _LINE_END.search(source.read(start, _LONGEST_LINE))
        self.line_end = first.group() if first else b"\n"
        self._first_line = start

    def _ahead(self) -> int:
        """Where the cursor is in a piece that holds the whole of the next comment."""
        within = self.position - self._piece_start
        at_end = self._piece_start + len(self._piece) >= self.size
        if within >= 0 and (at_end or within + _LONGEST_LINE <= len(self._piece)):
            return within
        self._piece, self._piece_start = self.source.read(self.position, _PIECE), self.position
        return 0

    def body(self) -> Span:
        """Moves to the next comment, or to the end."""
        start = self.position
        while self.position < self.size:
            within = self._ahead()
            found = self._piece.find(b"#", within)
            if found < 0:
                if not self._piece:
                    raise EOFError("it has become shorter")
                self.position = self._piece_start + len(self._piece)
            elif self._starts_line(found):
                self.position = self._piece_start + found
                break
            else:
                self._pass_line(found)
        return Span(self.source, start, self.position)

    def _starts_line(self, within: int) -> bool:
        position = self._piece_start + within
        before = self._piece[within - 1 : within] if within else self.source.read(max(0, position - 1), 1)
        return before in (b"\r", b"\n") or position == self._first_line

    def _pass_line(self, within: int) -> None:
        end = _LINE_END.search(self._piece, within)
        self.position = self._piece_start + (end.start() if end else len(self._piece))

    def comment(self, unless: str = "") -> tuple[str, str] | None:
        """The key and value of a comment that comes next. One with the key ``unless`` is left for later."""
        within = self._ahead()
        match = _NEXT_COMMENT.match(self._piece, within)
        if match is None:
            return None
        key = match[1].strip().decode(errors="replace")
        if unless and key == unless:
            return None
        self.position = self._piece_start + match.end()
        return key, match[2].strip().decode(errors="replace")

    def line(self) -> bytes:
        """The line after the current one."""
        self.pass_line_end()
        within = self._ahead()
        start = self.position
        self._pass_line(within)
        return self._piece[within : within + self.position - start]

    def pass_line_end(self) -> None:
        within = self._ahead()
        if end := _LINE_END.match(self._piece, within):
            self.position += len(self.line_end) if self._piece.startswith(self.line_end, within) else len(end[0])

    def characters(self, count: int) -> Span:
        """A text on the next line. It may hold line ends, which count as one however they were converted."""
        self.pass_line_end()
        start = self.position
        while count > 0:
            if self.position + count > self.size:
                raise EOFError("it ends inside a text")
            if self.line_end != b"\r\n":
                self.position += count
                break
            taken = min(count, _PIECE)
            pairs = self.source.read(self.position, taken + 1).count(b"\r\n")
            self.position += taken
            count -= taken - pairs
        return Span(self.source, start, self.position)

    def text(self, span: Span) -> bytes:
        return exactly(self.source, span.start, span.end - span.start).replace(self.line_end, b"\n")
