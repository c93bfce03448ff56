import gzip

import pytest

from hybridris.checks import InputError
from hybridris.files.archive import Archive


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


def test_gzip_may_not_hold_endless_small_values(tmp_path, monkeypatch):
    monkeypatch.setattr("hybridris.files.formats.octave_text._FREE_COMMENTS", 100)
    text = b"# name: a\n# type: scalar\n1\n" * 1000
    (tmp_path / "f.mat").write_bytes(text)
    assert Archive(tmp_path / "f.mat").read("a") == 1
    (tmp_path / "f.mat").write_bytes(gzip.compress(text))
    with pytest.raises(InputError, match="too many separate values"):
        Archive(tmp_path / "f.mat")
