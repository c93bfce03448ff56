import numpy as np
import pytest
from numpy.testing import assert_array_equal

from hybridris.checks import InputError
from hybridris.files.archive import Archive
from tests.files import writers

A = np.arange(6.0).reshape(2, 3)


@pytest.mark.parametrize("kind", ["containers.Map", "matlab.ui.Figure"])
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
    for name, subject in {"note": "note", "before": "s.before", "c": "Item 2 of c"}.items():
        with pytest.raises(InputError, match=f"^{subject} in .* is a MATLAB .*{kind}. [A-Z]"):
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
