import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from hybridris.checks import InputError
from hybridris.files.archive import Archive

A = np.arange(6.0).reshape(2, 3)


def test_odd_members_of_an_npz(tmp_path):
    np.savez(tmp_path / "f.npz", Y=A, settings={"a": 1})
    with zipfile.ZipFile(tmp_path / "f.npz", "a") as zipped:
        zipped.writestr("junk.npy", "no array")
        zipped.writestr("readme.txt", "hello")
        zipped.writestr("packed.npy", "", zipfile.ZIP_BZIP2)
    archive = Archive(tmp_path / "f.npz")
    assert_array_equal(archive.read("Y"), A)
    assert not archive.from_matlab
    for name, cause in {"settings": "pickled", "junk": "damaged", "packed": "bzip2"}.items():
        with pytest.raises(InputError, match=cause):
            archive.read(name)


def test_a_zip_archive_of_other_files_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "f.zip", "w") as zipped:
        zipped.writestr("data.mat", "")
    with pytest.raises(InputError, match=r"without NumPy arrays\. Unpack it"):
        Archive(tmp_path / "f.zip")
