import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from hybridris.checks import InputError
from hybridris.files.archive import Archive
from tests.files.writers import classed

A = np.arange(6.0).reshape(2, 3)


@pytest.fixture
def file(tmp_path):
    with h5py.File(tmp_path / "f.h5", "w") as opened:
        yield opened


@pytest.fixture
def done(file, tmp_path):
    def close_and_read():
        file.close()
        return Archive(tmp_path / "f.h5")

    return close_and_read


def test_h5py_is_not_transposed(file, done):
    values = {"rx/Y": A + 1j, "on": A > 2, "half": A.astype("f2"), "n": np.int32(3)}
    file.update(values)
    pairs = ["real,imag", "re,im", "Real,Imag", "I,Q"]
    file.update({names: np.rec.fromarrays([A, -A], names=names) for names in pairs})
    file["imag first"] = np.rec.fromarrays([-A, A], names="imag,real")
    file.update({"split/real": A, "split/imag": -A})
    file.update({"label": "8×4", "fixed": np.bytes_("28GHz"), "words": ["a", "bc"]})
    archive = done()
    assert not archive.from_matlab
    for name, value in values.items():
        assert_array_equal(archive.read(name), value, strict=True)
    for name in (*pairs, "imag first", "split"):
        assert_array_equal(archive.read(name), A - 1j * A)
    assert [archive.read(name).tolist() for name in ("label", "fixed", "words")] == ["8×4", "28GHz", ["a", "bc"]]


def test_a_matlab_class_marks_column_major_without_a_header(file, done):
    classed(file.create_dataset("run/Y", data=A.T), "double")
    classed(file.create_dataset("note", data=np.zeros((1, 6), "u4")), "string")
    archive = done()
    assert archive.from_matlab
    assert archive.names == ["note", "run.Y"]
    assert_array_equal(archive.read("Y"), A)
    with pytest.raises(InputError, match=r"MATLAB string\. Save text as char"):
        archive.read("note")


def test_attributes_are_variables_that_give_way_to_datasets(file, done):
    file.update({"rx/Y": A, "rx/G": A, "rx/spacing": 0.25, "level": 1})
    file.attrs.update(carrier_hz=28e9, spacing=9, LEVEL=9, nothing=h5py.Empty("f"))
    file["rx"].attrs.update(ris_shape=(8, 4), Y=9)
    file["rx/Y"].attrs.update(axes="antennas,pilots", spacing=9, seed=7, unit="V")
    file["rx/G"].attrs.update(seed=7, unit="1")
    archive = done()
    expected = {"carrier_hz": 28e9, "ris_shape": [8, 4], "axes": "antennas,pilots", "spacing": 0.25, "seed": 7}
    assert {name: archive.read(name).tolist() for name in expected} == expected
    assert archive.find_all("level") == ["level"]
    assert archive.find_all("spacing") == ["rx.spacing", "attrs.spacing"]
    assert_array_equal(archive.read("Y"), A)
    with pytest.raises(InputError, match="several variables"):
        archive.read("unit")


def test_links_are_followed_only_within_the_file(file, done, tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as other:
        other["secret"] = A
    A.tofile(tmp_path / "raw")
    file["run/Y"] = A
    links = {"latest": "/run", "run/near": "Y", "run/up": "/", "loop": "loop", "lost": "/none", "via": "/out/secret"}
    file.update({name: h5py.SoftLink(target) for name, target in links.items()})
    file["out"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "/")
    file.create_dataset("stored", A.shape, "f8", external=[(str(tmp_path / "raw"), 0, A.nbytes)])
    layout = h5py.VirtualLayout(A.shape, "f8")
    layout[:] = h5py.VirtualSource(str(tmp_path / "other.h5"), "secret", A.shape)
    file.create_virtual_dataset("virtual", layout)
    archive = done()
    for name in ("Y", "latest.Y", "near"):
        assert_array_equal(archive.read(name), A)
    for name in ("out", "via", "stored", "virtual"):
        with pytest.raises(InputError, match="another file"):
            archive.read(name)
    assert archive.find("secret") is None


def test_references_and_chunks_cannot_exhaust_memory(file, done):
    def cell(name, count, target=None):
        dataset = classed(file.create_dataset(name, (count, 1), h5py.ref_dtype), "cell")
        dataset[...] = np.full((count, 1), (target or dataset).ref, h5py.ref_dtype)
        return dataset

    file["Y"] = A
    cell("cycle", 2)
    scalar = classed(file.create_dataset("#refs#/x", data=[[1.0]]), "double")
    cell("many", 1000, cell("#refs#/a", 1000, cell("#refs#/b", 1000, scalar)))
    cell("heavy", 1000, classed(file.create_dataset("#refs#/y", (1000, 1000), "f8"), "double"))
    classed(file.create_dataset("wide", (10**9, 1), h5py.ref_dtype), "cell")
    file.create_dataset("chunk", (1,), "f8", maxshape=(None,), chunks=(4 * 10**8,))
    archive = done()
    assert_array_equal(archive.read("Y"), A)
    causes = {"cycle": "contains itself", "many": "items", "wide": "items", "heavy": "limit", "chunk": "limit"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            archive.read(name)


def test_links_that_spell_billions_of_names(file, done, monkeypatch):
    monkeypatch.setattr("hybridris.files.formats.variables._MAX_LISTED_NODES", 500)
    file["z/rx/Y"] = A
    group = file.create_group("a")
    for _ in range(40):
        group["right"] = group.create_group("left")
        group = group["left"]
    assert_array_equal(done().read("Y"), A)
