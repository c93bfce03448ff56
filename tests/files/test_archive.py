"""What every format that has cells and structs must give, and files from Octave itself."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.sparse import csc_array

from hybridris.checks import InputError
from hybridris.files.archive import Archive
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
