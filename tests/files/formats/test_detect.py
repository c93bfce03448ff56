import gzip
import io
import pickle
import zipfile

import pytest

from hybridris.checks import InputError
from hybridris.files.archive import Archive


def pack(name):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as zipped:
        zipped.writestr(zipfile.ZipInfo(name), b"")
    return content.getvalue()


def test_gzip_is_unpacked_only_up_to_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("hybridris.files.formats.detect.SIZE_LIMIT", 2**22)
    members = [gzip.compress(b"# name: Y\n"), *[gzip.compress(b" 0" * 2**20)] * 5, b"\x1f never reached"]
    (tmp_path / "f.mat").write_bytes(b"".join(members))
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        Archive(tmp_path / "f.mat")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"Octave-1-L\0\1\0\0\0Y", "binary format.*save -v7"),
        (b" 1.00000000e+00 -2.50000000e-01\r\n NaN 3\r\n", "without names.*save -ascii"),
        (b"# from savetxt\n(1+2j),(3-4j)\n", "without names"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"<!DOCTYPE html>", "is text"),
        (pickle.dumps({"Y": 1}), "pickle"),
        (pickle.dumps(0x1950A86A20F9469CFC6C, protocol=2), "PyTorch .pt"),
        (pack("weights/data.pkl"), "PyTorch .pt"),
        (b"MATLAB 5.0 MAT-file", "truncated"),
        (b"", "is empty"),
        (b"\x93NUMPY", "one unnamed array"),
        ("Y = 1".encode("utf-16"), "UTF-16"),
        (b"\1\2\3", "truncated, damaged or not a .mat"),
        (gzip.compress(b"<!DOCTYPE html>", mtime=0), "is text"),
    ],
)
def test_other_files_are_named(tmp_path, content, cause):
    (tmp_path / "f.mat").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        Archive(tmp_path / "f.mat")
