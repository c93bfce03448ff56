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
    archive = Archive(tmp_path / "f.npz")
    assert_array_equal(archive.read("Y"), A)
    assert not archive.from_matlab
    for name, cause in {"settings": "pickled", "junk": "damaged"}.items():
        with pytest.raises(InputError, match=cause):
            archive.read(name)
