"""Names, cells and structs, which must work alike in every format that has them."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.sparse import csc_array

from hybridris.checks import InputError
from hybridris.files.archive import Archive, find_setting, read_setting
from tests.files import writers
from tests.files.writers import Structs, cell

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
        assert archive.read_cell_shape(name) == (2, 3)
        assert_array_equal(archive.read_items(name), items)
        assert_array_equal(archive.read(name), A[:, :, None, None] + [[0, 20, 40], [10, 30, 50]])
    assert_array_equal(archive.read("mixed"), np.dstack([A, 1j * A]))
    assert archive.read_cell_shape("one") == ()
    assert_array_equal(archive.read("one"), A, strict=True)
    assert archive.read("words").tolist() == ["ab", "", "cdé"]
    assert archive.from_matlab


def test_fields_of_arrays_and_cells_of_structs(saved):
    archive = saved(s=Structs({"n": cell(1.0, 2.0), "rx": cell({"Y": A}, {"Y": -A})}), c=cell({"y": A}, {"y": 2 * A}))
    assert sorted(archive.names) == ["c.y", "s.n", "s.rx.Y"]
    assert sorted(archive.find_all("Y")) == ["c.y", "s.rx.Y"]
    assert archive.find("Y") == archive.find("/s/rx/Y") == archive.find("rx.Y") == "s.rx.Y"
    assert_array_equal(archive.read("Y"), np.dstack([A, -A]))
    assert_array_equal(archive.read("c/y"), np.dstack([A, 2 * A]))


def test_an_array_of_structs_leaves_a_plain_field_its_name(saved):
    assert saved(rx={"Y": A}, log=Structs({"Y": cell(A, A)})).find("Y") == "rx.Y"


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (cell(A, A, A.T), "Item 3 is 3 × 2, but item 1 is 2 × 3"),
        (cell(A, np.zeros((0, 0))), "Item 2 is empty"),
        (cell(A, "label"), "Item 2 is text"),
        (cell(A, {"a": A}), "Item 2 of Y .* is a struct"),
        (cell({"Y": A}, {"a": A}), "Item 2 of Y.Y .* missing the field Y"),
        (cell(np.zeros((0, 0)), {"Y": A}), "Y.Y .* Item 1 is empty"),
        (cell(cell(A, A), cell(A, A, A)), "item 1 holds 2, but item 2 holds 3"),
    ],
)
@pytest.mark.parametrize("saved", ["v7", "v7.3", "text"], indirect=True)
def test_items_that_make_no_array_are_named(saved, value, cause):
    archive = saved(Y=value, other=A)
    assert_array_equal(archive.read("other"), A)
    with pytest.raises(InputError, match=cause):
        archive.read("Y")


def test_items_may_differ_in_size_and_are_the_callers_own(saved):
    archive = saved(Y=cell(A, A.T))
    archive.read_items("Y")[1][:] = 0
    assert [item.tolist() for item in archive.read_items("Y")] == [A.tolist(), A.T.tolist()]


def test_sparse_matrices(saved):
    matrices = {"real": A, "imaginary": 1j * A, "marks": A > 2, "zeros": 0 * A}
    archive = saved(giant=csc_array((10**9, 1000)), **{name: csc_array(value) for name, value in matrices.items()})
    for name, value in matrices.items():
        assert_array_equal(archive.read(name), value)
    with pytest.raises(InputError, match="limit is 2 GiB"):
        archive.read("giant")


def test_the_limit_counts_the_whole_stack(saved):
    archive = saved(Y=cell(*[csc_array((10**7, 10))] * 2))
    for read in (archive.read, archive.read_items):
        with pytest.raises(InputError, match=r"3\.0 GiB"):
            read("Y")


@pytest.mark.parametrize(("name", "cause"), [(".", "is a folder"), ("none.mat", "does not exist")])
def test_a_path_that_is_no_file_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        Archive(tmp_path / name)


def test_a_missing_variable_gets_one_line_with_the_names_and_the_advice(tmp_path):
    np.savez(tmp_path / "f.npz", **{f"a\n{index}": A for index in range(42)})
    with pytest.raises(InputError, match=r"has no variable Y\. It holds a 0, .* a 39 and 2 more\. Save Y\.$"):
        Archive(tmp_path / "f.npz").read("Y", "Save Y.")


def test_a_truncated_file_is_refused_with_the_cause(tmp_path):
    writers.changed(writers.v6, lambda data: data[:-8])(tmp_path / "f.mat", {"Y": A})
    with pytest.raises(InputError, match=r"is truncated.* ends inside a variable\. Copy or save"):
        Archive(tmp_path / "f.mat")


@pytest.mark.parametrize(
    ("variables", "key", "note"),
    [
        ({"rx.spacing": 1, "bs.spacing": 2}, "rx.spacing", "bs.spacing is ignored, since rx.spacing is used."),
        ({"bs.spacing": 1, "ofdm.spacing": 2}, None, "bs.spacing and 1 more are ignored, since spacing must be"),
    ],
)
def test_a_setting_is_taken_only_next_to_the_data(tmp_path, variables, key, note):
    np.savez(tmp_path / "f.npz", **variables)
    found, (said,) = find_setting(Archive(tmp_path / "f.npz"), "spacing", ["rx.Y"])
    assert found == key
    assert said.startswith(note)


def test_a_repeated_setting_must_be_the_same_in_every_item(tmp_path):
    writers.v7(tmp_path / "f.mat", {"s": Structs({"same": cell(2.0, 2.0), "other": cell(1.0, 2.0)})})
    archive = Archive(tmp_path / "f.mat")
    assert read_setting(archive, "s.same").tolist() == [[2.0]]
    with pytest.raises(InputError, match="differs from item to item"):
        read_setting(archive, "s.other")
