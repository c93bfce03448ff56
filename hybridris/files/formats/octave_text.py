"""This module reads Octave's default format, which is text.

All structure is in comments of the form ``# key: value``, and the data stand between them::

    # name: Y
    # type: matrix
    # rows: 1
    # columns: 2
     0.5 1.5

One pass over the file, a chunk at a time, finds where each value is. Numbers are parsed only when they are asked for.
"""

import math
import re
from codecs import BOM_UTF8
from dataclasses import dataclass
from functools import partial

import numpy as np

from hybridris.files.formats import nodes
from hybridris.files.formats.nodes import Node, Shape, Struct, Unreadable, UnsupportedFileError, Value
from hybridris.files.formats.sources import Source, read_exactly
from hybridris.types import Array

_CHUNK_BYTES = 2**20
_MAX_LINE_BYTES = 2**16  # of a comment or of one number; a row of numbers may have any length
# A small gzip file can hold a hundred million comments, which would take minutes to read. Real data compress less well,
# so a file may have a fixed number of comments, and one more for every few bytes on disk.
_FREE_COMMENTS = 400_000
_BYTES_PER_COMMENT = 4

_FILE_START = re.compile(rb"\s*(?:#[^\r\n]*[\r\n]\s*)*?# (?:Created by Octave|name: )")
_NEXT_COMMENT = re.compile(rb"[ \t\r\n]{0,64}#[ \t]*([^:\r\n]*):?([^\r\n]*)")
_LINE_END = re.compile(rb"\r\n|\r|\n")
_NUMERIC_TYPE = re.compile(r"(float |u?int(8|16|32|64) )?(complex )?(scalar|matrix)|bool( matrix)?|null_matrix")
_SEPARATORS_TO_SPACES = bytes.maketrans(b"(,)\t\r\n", b"      ")

_Comments = dict[str, str]


def is_octave_text(head: bytes) -> bool:
    return _FILE_START.match(head.removeprefix(BOM_UTF8)) is not None


def read_octave_text(source: Source, size: int, size_on_disk: int) -> Struct:
    tail = source.read(max(0, size - 4), 4)
    if not tail.endswith((b"\n", b"\r")):
        raise EOFError("The file ends inside a line.")
    start = len(BOM_UTF8) if source.read(0, len(BOM_UTF8)) == BOM_UTF8 else 0
    parser = _Parser(_Cursor(source, size, start), _FREE_COMMENTS + size_on_disk // _BYTES_PER_COMMENT)
    fields = {}
    while (name := parser.read_name()) is not None:
        fields[name] = parser.read_variable()
    # Octave ends each variable with blank lines. Without them the file may be truncated, which loading will show.
    is_complete = tail.endswith((b"\n\n", b"\r\r", b"\r\n\r\n"))
    if not is_complete and isinstance(parser.last_array, Value) and parser.last_array.size <= nodes.SIZE_LIMIT:
        parser.last_array.load()
    return nodes.make_struct(fields)


@dataclass(frozen=True, slots=True)
class _Span:
    """A _Span is the place of the data between two comments."""

    source: Source
    start: int
    end: int

    def load_numbers(self, count: int, dtype: type | str = float) -> Array:
        """Return exactly ``count`` numbers. A complex number counts as two."""
        if 2 * count > self.end - self.start:
            raise EOFError("A matrix has fewer numbers than its size says.")
        values = np.empty(count, dtype)
        parse = int if values.dtype.kind in "iu" else float
        filled, rest = 0, b""
        for start in range(self.start, self.end, _CHUNK_BYTES):
            chunk = read_exactly(self.source, start, min(_CHUNK_BYTES, self.end - start))
            complete, _, rest = (rest + chunk.translate(_SEPARATORS_TO_SPACES)).rpartition(b" ")
            words = complete.replace(b"NA", b"NaN").split()
            if filled + len(words) > count or len(rest) > _MAX_LINE_BYTES:
                raise ValueError("A matrix has more numbers than its size says.")
            values[filled : filled + len(words)] = np.fromiter(map(parse, words), dtype, len(words))
            filled += len(words)
        if filled < count or rest:
            raise EOFError("A matrix has fewer numbers than its size says.")
        return values


class _Cursor:
    """A _Cursor moves through the file from comment to comment, and holds one chunk in memory."""

    def __init__(self, source: Source, size: int, start: int) -> None:
        self._source, self._size, self._position = source, size, start
        self._chunk, self._chunk_start = b"", start
        self._first_line_start = start
        first_end = _LINE_END.search(source.read(start, _MAX_LINE_BYTES))
        self._line_end = first_end.group() if first_end else b"\n"

    @property
    def is_at_end(self) -> bool:
        return self._position >= self._size

    def read_comment(self, stop_at: str = "") -> tuple[str, str] | None:
        """Return the key and value of a comment that comes next, or None. One with the key ``stop_at`` is not read."""
        offset = self._refill()
        match = _NEXT_COMMENT.match(self._chunk, offset)
        if match is None:
            return None
        key = match[1].strip().decode(errors="replace")
        if stop_at and key == stop_at:
            return None
        self._position = self._chunk_start + match.end()
        return key, match[2].strip().decode(errors="replace")

    def read_next_line(self) -> bytes:
        self._skip_line_end()
        offset = self._refill()
        start = self._position
        self._skip_line(offset)
        return self._chunk[offset : offset + self._position - start]

    def skip_data(self) -> _Span:
        """Move to the next comment or to the end of the file, and return the span that was skipped."""
        start = self._position
        while self._position < self._size:
            offset = self._refill()
            found = self._chunk.find(b"#", offset)
            if found < 0:
                if not self._chunk:
                    raise EOFError("The file became shorter while it was read.")
                self._position = self._chunk_start + len(self._chunk)
            elif self._is_line_start(found):
                self._position = self._chunk_start + found
                break
            else:
                self._skip_line(found)
        return _Span(self._source, start, self._position)

    def skip_text(self, count: int) -> _Span:
        """Skip a text of ``count`` characters that starts on the next line. A line end counts as one, even CR LF."""
        self._skip_line_end()
        start = self._position
        while count > 0:
            if self._position + count > self._size:
                raise EOFError("The file ends inside a text.")
            if self._line_end != b"\r\n":
                self._position += count
                break
            taken = min(count, _CHUNK_BYTES)
            pairs = self._source.read(self._position, taken + 1).count(b"\r\n")
            self._position += taken
            count -= taken - pairs
        return _Span(self._source, start, self._position)

    def load_text(self, span: _Span) -> bytes:
        return read_exactly(self._source, span.start, span.end - span.start).replace(self._line_end, b"\n")

    def _refill(self) -> int:
        """Make sure that the chunk holds all of the next comment, and return the offset of the cursor in it."""
        offset = self._position - self._chunk_start
        is_last_chunk = self._chunk_start + len(self._chunk) >= self._size
        if offset >= 0 and (is_last_chunk or offset + _MAX_LINE_BYTES <= len(self._chunk)):
            return offset
        self._chunk, self._chunk_start = self._source.read(self._position, _CHUNK_BYTES), self._position
        return 0

    def _is_line_start(self, offset: int) -> bool:
        position = self._chunk_start + offset
        before = self._chunk[offset - 1 : offset] if offset else self._source.read(max(0, position - 1), 1)
        return before in (b"\r", b"\n") or position == self._first_line_start

    def _skip_line(self, offset: int) -> None:
        end = _LINE_END.search(self._chunk, offset)
        self._position = self._chunk_start + (end.start() if end else len(self._chunk))

    def _skip_line_end(self) -> None:
        offset = self._refill()
        if self._chunk.startswith(self._line_end, offset):
            self._position += len(self._line_end)
        elif other_end := _LINE_END.match(self._chunk, offset):
            self._position += len(other_end[0])


class _Container:
    """A _Container is a cell, a struct or an object whose children are still being read."""

    def __init__(self, kind: str, count: int, shape: Shape = ()) -> None:
        self.kind, self.missing, self.shape = kind, count, shape
        self.names: list[str] = []
        self.children: list[Node] = []

    def add_name(self, name: str | None) -> None:
        """Record the name of the next child. None stands for the end of the file."""
        if name is None:
            raise EOFError("The file ends inside a cell or a struct.")
        is_cell_item = name == "<cell-element>"
        if self.kind.endswith(("cell", "struct")) and is_cell_item != (self.kind == "cell"):
            raise ValueError("A cell or a struct does not have as many items as its size says.")
        self.names.append(name)

    def make_node(self) -> Node:
        if self.kind == "cell":
            return nodes.make_cell(self.shape, self.children.__getitem__)
        if self.kind in ("struct", "scalar struct"):
            return nodes.make_struct(dict(zip(self.names, self.children, strict=True)))
        if self.kind == "lazy_index":
            return self.children[0]
        return nodes.mark_as_object(self.kind.replace(" ", "_"), "an Octave")


class _Parser:
    """A _Parser turns the comments of a file into nodes, one variable after the other."""

    def __init__(self, cursor: _Cursor, max_comments: int) -> None:
        self._cursor = cursor
        self._comments_left = max_comments
        self.last_array: Node | None = None  # the value that was read last, if it is numeric

    def read_name(self) -> str | None:
        """Move to the next variable, field or item and return its name. Return None at the end of the file."""
        while True:
            comment = self._read_comment()
            if comment is None:
                self._cursor.skip_data()
                if self._cursor.is_at_end:
                    return None
            elif comment[0] == "name":
                return comment[1]
            elif comment[0] == "type":
                raise ValueError("A variable has no name.")

    def read_variable(self) -> Node:
        """Return the variable whose name was just read. A stack replaces recursion, so any depth can be skipped."""
        stack: list[_Container] = []
        while True:
            found = self._start_value()
            if isinstance(found, _Container):
                stack.append(found)
            elif stack:
                _add_child(stack, found)
            else:
                return found
            while not stack[-1].missing:
                finished = stack.pop().make_node()
                if not stack:
                    return finished
                _add_child(stack, finished)
            stack[-1].add_name(self.read_name())

    def _start_value(self) -> Node | _Container:
        """Read a whole array, or only the start of a container."""
        key, kind = self._read_comment() or ("", "")
        if key != "type":
            raise ValueError("A variable has no type.")
        kind = kind.removeprefix("global ").strip('"')
        self.last_array = None
        if kind.endswith("string"):
            return self._read_text()
        comments = self._read_comments()
        if kind == "cell":
            shape = self._read_shape(comments)
            return _Container(kind, math.prod(shape), shape)
        if kind in ("struct", "scalar struct"):
            if "ndims" in comments:
                self._read_shape(comments)
                comments = self._read_comments()
            return _Container(kind, _parse_count(comments, "length"))
        if kind == "lazy_index":
            return _Container(kind, 1)
        self.last_array = self._read_numbers(kind, comments)
        return self.last_array or self._start_object(kind, comments)

    def _start_object(self, kind: str, comments: _Comments) -> _Container:
        """Start a function handle or an object, so that the variables in it are not taken for those of the file."""
        self._cursor.skip_data()
        while not self._cursor.is_at_end and (more := self._read_comments()):
            comments |= more
            self._cursor.skip_data()
        count = _parse_count(comments, "length") if "length" in comments else 0
        if kind == "function handle" and "rows" in comments:  # a subfunction lists its parents as a cell
            count = math.prod(self._read_shape(comments))
        return _Container(comments.get("classname", kind) if kind == "class" else kind, count)

    def _read_text(self) -> Node:
        key, value = self._read_comment() or ("", "")
        if key == "ndims":
            shape = self._read_shape({key: value})
            span = self._cursor.skip_text(math.prod(shape))
            return Value(shape, partial(_load_text_array, self._cursor, span, shape), is_text=True)
        rows = [self._skip_text_row() for _ in range(_parse_count({key: value}, "elements"))]
        length = max((row.end - row.start for row in rows), default=0)
        if not length:
            return nodes.make_empty(is_text=True)
        return Value((len(rows), length), partial(_load_text_rows, self._cursor, rows), is_text=True)

    def _skip_text_row(self) -> _Span:
        self._cursor.skip_data()
        key, value = self._read_comment() or ("", "")
        return self._cursor.skip_text(_parse_count({key: value}, "length"))

    def _read_numbers(self, kind: str, comments: _Comments) -> Node | None:
        """Return the node of a numeric array, or None if ``kind`` is not a numeric type."""
        if _NUMERIC_TYPE.fullmatch(kind):
            shape = self._read_shape(comments) if kind.endswith("matrix") else (1, 1)
            is_column_major = "ndims" in comments
            return Value(shape, partial(_load_matrix, self._cursor.skip_data(), kind, shape, is_column_major))
        if kind.startswith("sparse"):
            shape, count = self._read_shape(comments), _parse_count(comments, "nnz")
            load = partial(_load_sparse, self._cursor.skip_data(), kind, shape, count)
            return Value(shape, load, load_bytes=nodes.COMPLEX_BYTES * count)
        if kind.endswith("diagonal matrix"):
            shape = self._read_shape(comments)
            return Value(shape, partial(_load_diagonal, self._cursor.skip_data(), kind, shape))
        if kind == "permutation matrix":
            size, by_columns = _parse_count(comments, "size"), comments.get("orient") == "c"
            return Value((size, size), partial(_load_permutation, self._cursor.skip_data(), size, by_columns))
        if kind in ("range", "double_range"):
            return nodes.make_octave_range(*self._cursor.skip_data().load_numbers(3).tolist())
        if kind.endswith("_range"):
            return Unreadable(f"an Octave {kind}", "Save it as double.")
        return None

    def _read_shape(self, comments: _Comments) -> Shape:
        if "ndims" not in comments:
            return _parse_count(comments, "rows"), _parse_count(comments, "columns")
        shape = nodes.decode_shape(np.array(self._cursor.read_next_line().split(), object))
        if len(shape) != _parse_count(comments, "ndims"):
            raise ValueError("The size of an array is damaged.")
        return shape

    def _read_comments(self) -> _Comments:
        """Return all comments up to the next data or the next name."""
        comments = {}
        while comment := self._read_comment(stop_at="name"):
            comments[comment[0]] = comment[1]
        return comments

    def _read_comment(self, stop_at: str = "") -> tuple[str, str] | None:
        comment = self._cursor.read_comment(stop_at)
        if comment is not None:
            self._comments_left -= 1
        if self._comments_left < 0:
            raise UnsupportedFileError("It unpacks to too many separate values. Save it without -zip.")
        return comment


def _add_child(stack: list[_Container], child: Node) -> None:
    stack[-1].children.append(nodes.TOO_DEEP if len(stack) > 2 * nodes.DEPTH_LIMIT else child)
    stack[-1].missing -= 1


def _parse_count(comments: _Comments, key: str) -> int:
    if not comments.get(key, "").isdecimal():
        raise ValueError(f'A line "# {key}:" is missing or holds no count.')
    return int(comments[key])


def _load_text_array(cursor: _Cursor, span: _Span, shape: Shape) -> Array:
    codes = np.frombuffer(cursor.load_text(span), np.uint8)
    return nodes.decode_text(codes.reshape(shape, order="F"))


def _load_text_rows(cursor: _Cursor, rows: list[_Span]) -> Array:
    return np.array([cursor.load_text(row).decode(errors="replace") for row in rows])


def _load_values(span: _Span, kind: str, count: int) -> Array:
    """Return ``count`` numbers in the NumPy type that matches the Octave type ``kind``."""
    precision = kind.split()[0]
    if "int" in precision:
        return span.load_numbers(count, precision)
    if "complex" in kind:
        values = span.load_numbers(2 * count).view(complex)
        return values.astype(np.complex64 if precision == "float" else complex, copy=False)
    return span.load_numbers(count).astype({"float": "f4", "bool": "?"}.get(precision, "f8"), copy=False)


def _load_matrix(span: _Span, kind: str, shape: Shape, is_column_major: bool) -> Array:
    values = _load_values(span, kind, math.prod(shape))
    return values.reshape(shape[::-1]).T if is_column_major else values.reshape(shape)


def _load_sparse(span: _Span, kind: str, shape: Shape, count: int) -> Array:
    width = 4 if "complex" in kind else 3
    rows, columns, *parts = span.load_numbers(width * count).reshape(count, width).T
    real_type = bool if "bool" in kind else float
    values = nodes.join_complex(*parts) if "complex" in kind else parts[0].astype(real_type)
    return nodes.expand_coo(shape, rows - 1, columns - 1, values)


def _load_diagonal(span: _Span, kind: str, shape: Shape) -> Array:
    indices = np.arange(min(shape))
    return nodes.expand_coo(shape, indices, indices, _load_values(span, kind, len(indices)))


def _load_permutation(span: _Span, size: int, by_columns: bool) -> Array:
    matrix = nodes.expand_coo((size, size), span.load_numbers(size, int) - 1, np.arange(size), np.ones(size))
    return matrix if by_columns else matrix.T
