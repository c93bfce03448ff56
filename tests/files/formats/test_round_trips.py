"""Our own parsers against other writers, on whole files and on damaged ones."""

from codecs import BOM_UTF8
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from numpy.testing import assert_array_equal
from scipy.io import savemat
from scipy.sparse import csc_array

from hybridris.checks import InputError
from hybridris.files.archive import Archive
from tests.files import writers
from tests.files.writers import Structs, cell

WRITERS = {
    "v6": writers.v6,
    "v7": writers.v7,
    "v7.3": writers.v73,
    "text": writers.text,
    "CRLF": writers.changed(writers.text, lambda data: BOM_UTF8 + data.replace(b"\n", b"\r\n")),
    "CR": writers.changed(writers.text, lambda data: data.replace(b"\n", b"\r")),
    "zipped text": writers.zipped(writers.text),
    "v4": lambda path, variables: savemat(path, variables, format="4"),
}
A = np.array([[1.25, 0, -375], [0, 5e-7, 625]])
FLAT = {"Y": A + 1j, "thin": csc_array(A), "note": "two\nlines", "last": A}
NESTED = {"s": Structs({"a": cell(A, 2 * A), "b": cell("x", {"c": 1.5})})} | FLAT


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("formats") / "f.mat"


def matrices(most_axes):
    return arrays.arrays(
        st.sampled_from(["f8", "c16"]), arrays.array_shapes(min_dims=2, max_dims=most_axes, max_side=3)
    )


def assert_same(read, written):
    assert read.shape == written.shape
    assert_array_equal([read.real, read.imag], [written.real, written.imag])


@pytest.mark.parametrize("form", [form for form in WRITERS if form != "v4"])
@given(items=st.lists(matrices(4), min_size=1, max_size=3), note=st.text("a#é :\n", min_size=1))
def test_round_trip(path, form, items, note):
    WRITERS[form](path, {"note": note, "s": Structs({"x": cell(*items)}), "t": {"c": cell(*items)}, "Y": items[0]})
    archive = Archive(path)
    assert archive.read("note").tolist() == [note]
    for read, written in zip(
        [*archive.read_items("x"), *archive.read_items("c"), archive.read("Y")], [*items, *items, items[0]], strict=True
    ):
        assert_same(read, written)


@given(matrix=matrices(2))
def test_round_trip_in_v4(path, matrix):
    WRITERS["v4"](path, {"thin": csc_array(matrix), "Y": matrix})
    assert_same(Archive(path).read("Y"), matrix)
    assert_same(Archive(path).read("thin"), matrix)


def readable(path):
    found = {}
    with suppress(InputError):
        archive = Archive(path)
        for name in archive.names:
            with suppress(InputError):
                found[name] = archive.read(name)
    return found


def whole(path, form):
    WRITERS[form](path, FLAT if form == "v4" else NESTED)
    return path.read_bytes(), readable(path)


@pytest.mark.parametrize("form", [form for form in WRITERS if form != "v7.3"])
def test_a_cut_file_gives_no_wrong_value(path, form):
    data, right = whole(path, form)
    assert set(FLAT) <= set(right)
    for length in {*range(0, len(data), 13), *range(len(data) - 60, len(data))}:
        path.write_bytes(data[:length])
        for name, value in readable(path).items():
            assert_array_equal(value, right[name], strict=True)


@pytest.mark.parametrize("form", ["v4", "v6", "v7", "text", "CRLF", "zipped text"])
def test_a_changed_byte_is_refused_or_read(path, form):
    """Only the compressed forms have a checksum, by which a changed number can be detected."""
    data, right = whole(path, form)
    rng = np.random.default_rng(0)
    for place, byte in zip(rng.integers(len(data), size=80), rng.bytes(80), strict=True):
        path.write_bytes(data[:place] + bytes([byte]) + data[place + 1 :])
        found = readable(path)
        if form in ("v7", "zipped text"):
            for name, value in found.items():
                assert_array_equal(value, right[name], strict=True)


@pytest.mark.parametrize("name", ["v7", "v6_zip", "text_zip", "hdf5_zip"])
def test_files_from_octave(root, name):
    archive = Archive(root / f"tests/files/octave/{name}.mat")
    expected = {
        "Y": [[1 + 2j, 3, -5j], [0.1, np.inf, 6]],
        "cube": np.arange(1.0, 13).reshape(2, 3, 2, order="F"),
        "s.Y": [[[[1.0, 2], [3, 4], [5, 6]]]],
        "c": [[[1, 3], [2, 4j]]],
        "thin": [[0, 2j], [3, 0], [0, 0]],
        "w.marks": [[False, True], [True, False], [False, False]],
        "w.accents": ["é", "ü"],
        "w.after": np.int16([[1, 2, 3]]),
        "identity": np.eye(2, 3),
        "shuffle": np.eye(3)[:, [1, 2, 0]],
        "steps": [[0, 0.1, 0.2, 0.3]],
        "note": ["a\n# name: Y"],
        "names": ["ab", "", "c"],
        "level": np.float32([[1.5]]),
    }
    assert set(archive.names) - {"handle"} == set(expected)
    assert archive.from_matlab
    for variable, value in expected.items():
        assert_array_equal(archive.read(variable), value, strict=True)
