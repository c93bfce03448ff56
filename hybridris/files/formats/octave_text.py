"""Octave's default format. One pass finds where each value is, and numbers are parsed only when asked for.

The lines and numbers of Octave's text format, read a piece at a time.
"""

import math
import re
from codecs import BOM_UTF8
from dataclasses import dataclass
from functools import partial

import numpy as np

from hybridris.files.formats.nodes import (
    COMPLEX_BYTES,
    DEPTH_LIMIT,
    SIZE_LIMIT,
    TOO_DEEP,
    Node,
    Shape,
    Struct,
    TooLargeError,
    Unreadable,
    Value,
    as_shape,
    cell,
    dense,
    empty,
    foreign,
    joined,
    octave_range,
    struct,
    texts,
)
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


Keys = dict[str, str]

_START = re.compile(rb"\s*(?:#[^\r\n]*[\r\n]\s*)*?# (?:Created by Octave|name: )")
_NUMERIC = re.compile(r"(float |u?int(8|16|32|64) )?(complex )?(scalar|matrix)|bool( matrix)?|null_matrix")
# A small gzip file can hold a hundred million comment lines, which would take minutes. Real values pack less well.
_FREE_COMMENTS = 400_000
_BYTES_A_COMMENT = 4


def is_octave_text(head: bytes) -> bool:
    return _START.match(head.removeprefix(BOM_UTF8)) is not None


def read_octave_text(source: Source, size: int, size_on_disk: int) -> Struct:
    tail = source.read(max(0, size - 4), 4)
    if not tail.endswith((b"\n", b"\r")):
        raise EOFError("it ends inside a line")
    start = len(BOM_UTF8) if source.read(0, len(BOM_UTF8)) == BOM_UTF8 else 0
    parser = _Parser(Lines(source, size, start), _FREE_COMMENTS + size_on_disk // _BYTES_A_COMMENT)
    fields = {}
    while (name := parser.next_name()) is not None:
        fields[name] = parser.entry()
    closed = tail.endswith((b"\n\n", b"\r\r", b"\r\n\r\n"))  # Octave ends each variable with blank lines
    if not closed and isinstance(parser.last, Value) and parser.last.size <= SIZE_LIMIT:
        parser.last.load()
    return struct(fields)


class _Container:
    """A cell, struct or object whose children are still to come."""

    def __init__(self, kind: str, count: int, shape: Shape = ()) -> None:
        self.kind, self.missing, self.shape = kind, count, shape
        self.names: list[str] = []
        self.children: list[Node] = []

    def node(self) -> Node:
        if self.kind == "cell":
            return cell(self.shape, self.children.__getitem__)
        if self.kind in ("struct", "scalar struct"):
            return struct(dict(zip(self.names, self.children, strict=True)))
        if self.kind == "lazy_index":
            return self.children[0]
        return foreign(self.kind.replace(" ", "_"), "an Octave")


class _Parser:
    def __init__(self, lines: Lines, most_comments: int) -> None:
        self._lines = lines
        self._comments_left = most_comments
        self.last: Node | None = None

    def _comment(self, unless: str = "") -> tuple[str, str] | None:
        found = self._lines.comment(unless)
        self._comments_left -= found is not None
        if self._comments_left < 0:
            raise TooLargeError("unpacks to too many separate values: save it without -zip")
        return found

    def next_name(self) -> str | None:
        while True:
            found = self._comment()
            if found is None and self._lines.body().end >= self._lines.size:
                return None
            if found and found[0] == "name":
                return found[1]
            if found and found[0] == "type":
                raise ValueError("a variable has no name")

    def entry(self) -> Node:
        """The value whose name was just read. A stack stands in for recursion, so any depth can be passed over."""
        stack: list[_Container] = []
        while True:
            found = self._start()
            if isinstance(found, _Container):
                stack.append(found)
            elif stack:
                self._add(stack, found)
            else:
                return found
            while not stack[-1].missing:
                done = stack.pop().node()
                if not stack:
                    return done
                self._add(stack, done)
            name = self.next_name()
            if name is None:
                raise EOFError("it ends inside a cell or a struct")
            if (name == "<cell-element>") != (stack[-1].kind == "cell") and stack[-1].kind.endswith(("cell", "struct")):
                raise ValueError("a cell or a struct does not have as many items as its size says")
            stack[-1].names.append(name)

    @staticmethod
    def _add(stack: list[_Container], child: Node) -> None:
        stack[-1].children.append(TOO_DEEP if len(stack) > 2 * DEPTH_LIMIT else child)
        stack[-1].missing -= 1

    def _start(self) -> Node | _Container:
        key, kind = self._comment() or ("", "")
        if key != "type":
            raise ValueError("a variable has no type")
        kind = kind.removeprefix("global ").strip('"')
        self.last = None
        if kind.endswith("string"):
            return self._text()
        keys = self._keys()
        if kind == "cell":
            shape = self._shape(keys)
            return _Container(kind, math.prod(shape), shape)
        if kind in ("struct", "scalar struct"):
            return self._struct(kind, keys)
        if kind == "lazy_index":
            return _Container(kind, 1)
        self.last = self._numbers(kind, keys)
        return self.last or self._object(kind, keys)

    def _keys(self) -> Keys:
        keys = {}
        while found := self._comment(unless="name"):
            keys[found[0]] = found[1]
        return keys

    def _shape(self, keys: Keys) -> Shape:
        if "ndims" not in keys:
            return _count(keys, "rows"), _count(keys, "columns")
        shape = as_shape(np.array(self._lines.line().split(), object))
        if len(shape) != _count(keys, "ndims"):
            raise ValueError("a size is damaged")
        return shape

    def _struct(self, kind: str, keys: Keys) -> _Container:
        if "ndims" in keys:
            self._shape(keys)
            keys = self._keys()
        return _Container(kind, _count(keys, "length"))

    def _object(self, kind: str, keys: Keys) -> _Container:
        """A function handle or an object. The variables that it holds are not the file's."""
        while self._lines.body().end < self._lines.size and (more := self._keys()):
            keys |= more
        count = _count(keys, "length") if "length" in keys else 0
        if kind == "function handle" and "rows" in keys:  # a subfunction lists its parents as a cell
            count = math.prod(self._shape(keys))
        return _Container(keys.get("classname", kind) if kind == "class" else kind, count)

    def _text(self) -> Node:
        key, value = self._comment() or ("", "")
        if key == "ndims":
            shape = self._shape({key: value})
            span = self._lines.characters(math.prod(shape))
            return Value(shape, lambda: texts(_codes(self._lines.text(span)).reshape(shape, order="F")), is_text=True)
        rows = [self._row() for _ in range(_count({key: value}, "elements"))]
        length = max((row.end - row.start for row in rows), default=0)
        if not length:
            return empty(is_text=True)
        return Value((len(rows), length), partial(_rows, self._lines, rows), is_text=True)

    def _row(self) -> Span:
        self._lines.body()
        key, value = self._comment() or ("", "")
        return self._lines.characters(_count({key: value}, "length"))

    def _numbers(self, kind: str, keys: Keys) -> Node | None:
        if _NUMERIC.fullmatch(kind):
            shape = self._shape(keys) if kind.endswith("matrix") else (1, 1)
            return Value(shape, partial(_matrix, self._lines.body(), kind, shape, "F" if "ndims" in keys else "C"))
        if kind.startswith("sparse"):
            shape, count = self._shape(keys), _count(keys, "nnz")
            return Value(shape, partial(_sparse, self._lines.body(), kind, shape, count), stored=COMPLEX_BYTES * count)
        if kind.endswith("diagonal matrix"):
            shape = self._shape(keys)
            return Value(shape, partial(_diagonal, self._lines.body(), kind, shape))
        if kind == "permutation matrix":
            size = _count(keys, "size")
            return Value((size, size), partial(_permutation, self._lines.body(), size, keys.get("orient") == "c"))
        if kind in ("range", "double_range"):
            return octave_range(*self._lines.body().numbers(3).tolist())
        return Unreadable(f"an Octave {kind}", "save it as double") if kind.endswith("_range") else None


def _count(keys: Keys, key: str) -> int:
    if not keys.get(key, "").isdecimal():
        raise ValueError(f'a line "# {key}:" is missing or holds no count')
    return int(keys[key])


def _codes(text: bytes) -> Array:
    return np.frombuffer(text, np.uint8)


def _rows(lines: Lines, rows: list[Span]) -> Array:
    return np.array([lines.text(row).decode(errors="replace") for row in rows])


def _values(span: Span, kind: str, count: int) -> Array:
    first = kind.split()[0]
    if "int" in first:
        return span.numbers(count, first)
    if "complex" in kind:
        return span.numbers(2 * count).view(complex).astype(np.complex64 if first == "float" else complex, copy=False)
    return span.numbers(count).astype({"float": "f4", "bool": "?"}.get(first, "f8"), copy=False)


def _matrix(span: Span, kind: str, shape: Shape, order: str) -> Array:
    values = _values(span, kind, math.prod(shape))
    return values.reshape(shape[::-1]).T if order == "F" else values.reshape(shape)


def _sparse(span: Span, kind: str, shape: Shape, count: int) -> Array:
    width = 4 if "complex" in kind else 3
    rows, columns, *parts = span.numbers(width * count).reshape(count, width).T
    values = joined(*parts) if "complex" in kind else parts[0].astype(bool if "bool" in kind else float)
    return dense(shape, rows - 1, columns - 1, values)


def _diagonal(span: Span, kind: str, shape: Shape) -> Array:
    places = np.arange(min(shape))
    return dense(shape, places, places, _values(span, kind, len(places)))


def _permutation(span: Span, size: int, by_columns: bool) -> Array:
    matrix = dense((size, size), span.numbers(size, int) - 1, np.arange(size), np.ones(size))
    return matrix if by_columns else matrix.T
