"""What every format that has cells and structs must give, and files from Octave itself."""

import gzip
import pickle
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.sparse import csc_array

from hybridris.checks import InputError
from hybridris.files.archive import Archive

from . import writers
from .writers import Structs, cell

A = np.arange(6.0).reshape(2, 3)
WRITERS = {
    "v6": writers.v6,
    "v7": writers.v7,
    "v7 zipped": writers.zipped(writers.v7),
    "v7.3": writers.v73,
    "text": writers.text,
}


@pytest.fixture(params=WRITERS)
def saved(request, tmp_path):
    def save(**variables):
        WRITERS[request.param](tmp_path / "f.mat", variables)
        return Archive(tmp_path / "f.mat")

    return save


def test_cells_stack_along_last_axes(saved):
    items = [A + 10 * index for index in range(6)]
    archive = saved(
        grid=cell(*items, shape=(2, 1, 3)),
        nested=cell(cell(*items[:2]), cell(*items[2:4]), cell(*items[4:])),
        mixed=cell(A, csc_array(1j * A)),
        one=cell(A),
        words=cell("ab", "", "cdé"),
    )
    for name in ("grid", "nested"):
        assert archive.cells(name) == (2, 3)
        assert_array_equal(archive.items(name), items)
        assert_array_equal(archive.read(name), A[:, :, None, None] + [[0, 20, 40], [10, 30, 50]])
    assert_array_equal(archive.read("mixed"), np.dstack([A, 1j * A]))
    assert archive.cells("one") == ()
    assert_array_equal(archive.read("one"), A, strict=True)
    assert archive.read("words").tolist() == ["ab", "", "cdé"]
    assert archive.from_matlab


def test_fields_of_arrays_and_cells_of_structs(saved):
    archive = saved(s=Structs({"n": cell(1.0, 2.0), "rx": cell({"Y": A}, {"Y": -A})}), c=cell({"y": A}, {"y": 2 * A}))
    assert sorted(archive.names) == ["c.y", "s.n", "s.rx.Y"]
    assert sorted(archive.matches("Y")) == ["c.y", "s.rx.Y"]
    assert archive.find("Y") == archive.find("/s/rx/Y") == archive.find("rx.Y") == "s.rx.Y"
    assert_array_equal(archive.read("Y"), np.dstack([A, -A]))
    assert_array_equal(archive.read("c/y"), np.dstack([A, 2 * A]))


def test_an_array_of_structs_leaves_a_plain_field_its_name(saved):
    assert saved(rx={"Y": A}, log=Structs({"Y": cell(A, A)})).find("Y") == "rx.Y"


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (cell(A, A, A.T), "item 3 is 3 × 2, and item 1 is 2 × 3"),
        (cell(A, np.zeros((0, 0))), "item 2 is empty"),
        (cell(A, "label"), "item 2 is text"),
        (cell(A, {"a": A}), "item 2 of Y .* is a struct"),
        (cell({"Y": A}, {"a": A}), "item 2 of Y.Y .* without the field Y"),
        (cell(np.zeros((0, 0)), {"Y": A}), "Y.Y .* item 1 is empty"),
        (cell(cell(A, A), cell(A, A, A)), "item 1 holds 2 and item 2 3"),
    ],
)
def test_items_that_make_no_array_are_named(saved, value, cause):
    archive = saved(Y=value, other=A)
    assert_array_equal(archive.read("other"), A)
    with pytest.raises(InputError, match=cause):
        archive.read("Y")


def test_items_may_differ_in_size_and_are_the_callers_own(saved):
    archive = saved(Y=cell(A, A.T))
    archive.items("Y")[1][:] = 0
    assert [item.tolist() for item in archive.items("Y")] == [A.tolist(), A.T.tolist()]


def test_sparse_matrices(saved):
    matrices = {"real": A, "imaginary": 1j * A, "marks": A > 2, "zeros": 0 * A}
    archive = saved(giant=csc_array((10**9, 1000)), **{name: csc_array(value) for name, value in matrices.items()})
    for name, value in matrices.items():
        assert_array_equal(archive.read(name), value)
    with pytest.raises(InputError, match="limit is 2 GiB"):
        archive.read("giant")


def test_the_limit_counts_the_whole_stack(saved):
    archive = saved(Y=cell(*[csc_array((10**7, 10))] * 2))
    for read in (archive.read, archive.items):
        with pytest.raises(InputError, match=r"3\.0 GiB"):
            read("Y")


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


@pytest.mark.parametrize("kind", ["string", "table", "datetime", "containers.Map", "matlab.ui.Figure"])
def test_an_object_stops_only_those_who_ask_for_it(tmp_path, kind):
    thing, number = writers.object_element("", kind), writers.number_element("", 3)
    writers.from_elements(
        tmp_path / "f.mat",
        writers.object_element("note", kind),
        writers.struct_element("s", before=thing, Y=number),
        writers.array_element(1, (1, 2), "c", number, thing),
        writers.array_element(9, (1, 8), "", writers.element(2, bytes(8))),
    )
    archive = Archive(tmp_path / "f.mat")
    assert archive.names == ["note", "s.before", "s.Y", "c"]
    assert archive.read("Y") == 3
    for name, subject in {"note": "note", "before": "s.before", "c": "item 2 of c"}.items():
        with pytest.raises(InputError, match=f"^{subject} in .* is a MATLAB .*{kind}: save"):
            archive.read(name)


def test_a_huge_field_and_deep_nesting_spare_their_neighbours(tmp_path):
    deep = writers.number_element("", 1)
    for _ in range(1200):
        deep = writers.array_element(1, (1, 1), "", deep)
    huge = writers.array_element(6, (10**6, 10**6), "")
    fields = {"huge": huge, "deep": deep, "many": writers.array_element(1, (10**9, 1), "")}
    writers.from_elements(tmp_path / "f.mat", writers.struct_element("s", **fields, Y=writers.number_element("", 3)))
    archive = Archive(tmp_path / "f.mat")
    assert archive.read("Y") == 3
    for name, cause in {"huge": "limit is 2 GiB", "deep": "too deeply", "many": "1,000,000 items"}.items():
        with pytest.raises(InputError, match=cause):
            archive.read(name)


@pytest.mark.parametrize("listed_up_to", [2**31, 2**20])
def test_fields_far_apart_in_a_compressed_struct(tmp_path, monkeypatch, listed_up_to):
    monkeypatch.setattr("hybridris.files.formats.mat5.SIZE_LIMIT", listed_up_to)
    wide = np.arange(700_000.0)[None] % 251
    writers.v7(tmp_path / "f.mat", {"s": {"a": A, "wide": wide, "b": -A}})
    archive = Archive(tmp_path / "f.mat")
    for name, value in {"b": -A, "wide": wide, "a": A}.items():
        assert_array_equal(archive.read(name), value)


def test_deep_or_boastful_text(tmp_path):
    number = "# type: scalar\n3\n\n\n"
    deep = "# name: deep\n" + "# type: cell\n# rows: 1\n# columns: 1\n# name: <cell-element>\n" * 2000 + number
    huge = f"# name: huge\n# type: matrix\n# rows: {10**12}\n# columns: 2\n 1 2\n\n\n"
    (tmp_path / "f.mat").write_text(f"{deep}{huge}# name: Y\n{number}")
    archive = Archive(tmp_path / "f.mat")
    assert archive.read("Y") == 3
    for name, cause in {"huge": "limit is 2 GiB", "deep": "too deeply"}.items():
        with pytest.raises(InputError, match=cause):
            archive.read(name)


def test_gzip_is_unpacked_only_up_to_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("hybridris.files.formats.detect.SIZE_LIMIT", 2**22)
    members = [gzip.compress(b"# name: Y\n"), *[gzip.compress(b" 0" * 2**20)] * 5, b"\x1f never reached"]
    (tmp_path / "f.mat").write_bytes(b"".join(members))
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        Archive(tmp_path / "f.mat")


def test_gzip_may_not_hold_endless_small_values(tmp_path, monkeypatch):
    monkeypatch.setattr("hybridris.files.formats.octave_text._FREE_COMMENTS", 100)
    text = b"# name: a\n# type: scalar\n1\n" * 1000
    (tmp_path / "f.mat").write_bytes(text)
    assert Archive(tmp_path / "f.mat").read("a") == 1
    (tmp_path / "f.mat").write_bytes(gzip.compress(text))
    with pytest.raises(InputError, match="too many separate values"):
        Archive(tmp_path / "f.mat")


def test_odd_members_of_an_npz(tmp_path):
    np.savez(tmp_path / "f.npz", Y=A, settings={"a": 1})
    with zipfile.ZipFile(tmp_path / "f.npz", "a") as zipped:
        zipped.writestr("junk.npy", "no array")
        zipped.writestr("readme.txt", "hello")
    archive = Archive(tmp_path / "f.npz")
    assert_array_equal(archive.read("Y"), A)
    assert not archive.from_matlab
    for name, cause in {"settings": "pickled", "junk": "damaged"}.items():
        with pytest.raises(InputError, match=cause):
            archive.read(name)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"Octave-1-L\0\1\0\0\0Y", "binary format.*save -v7"),
        (b" 1.00000000e+00 -2.50000000e-01\r\n NaN 3\r\n", "without names.*save -ascii"),
        (b"# from savetxt\n(1+2j),(3-4j)\n", "without names"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"<!DOCTYPE html>", "is text"),
        (pickle.dumps({"Y": 1}), "pickle"),
        (b"MATLAB 5.0 MAT-file", "truncated"),
        (b"", "is empty"),
    ],
)
def test_other_files_are_named(tmp_path, pack, content, cause):
    (tmp_path / "f.mat").write_bytes(pack(content))
    with pytest.raises(InputError, match=cause):
        Archive(tmp_path / "f.mat")
