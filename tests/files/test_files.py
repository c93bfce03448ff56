import numpy as np
import pytest
from scipy.io import savemat

import hybridris
from hybridris.files.channels import read_channels
from hybridris.files.writing import replacing


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "out").write_text("old")
    with pytest.raises(OSError, match="No space"), replacing(tmp_path / "out") as file:
        file.write(b"half")
        raise OSError(28, "No space left on device")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out", "old")]


def test_channel_layouts_agree(tmp_path):
    rng = np.random.default_rng(0)
    links, users = rng.standard_normal((3, 4, 6)) + 1j, rng.standard_normal((3, 6))
    np.savez(tmp_path / "parts.npz", G_RB=links, h_UR=users, ris_shape=[3, 2])
    savemat(tmp_path / "whole.mat", {"G": np.moveaxis(1e-10 * links * users[:, None], 0, 2)})
    parts, whole = (read_channels(str(tmp_path / name), (3, 2)) for name in ("parts.npz", "whole.mat"))
    np.testing.assert_allclose(*([one.case(case)[0] for case in range(3)] for one in (parts, whole)))
    with pytest.raises(ValueError, match="8 elements"):
        read_channels(str(tmp_path / "whole.mat"), (8, 1))


def test_a_link_of_format_1_still_tracks(root, small):
    link = hybridris.load_link(root / "tests/files/link_format_1.npz")
    result = hybridris.estimate(
        small["Y"][:, :10], small["Gamma"][:, :10], carrier_hz=28e9, ris_shape=(8, 4), link=link
    )
    assert (result.link.blocks, result.warnings) == (2, ())
    assert hybridris.nmse(result.channel, small["G"]) < 0.01


@pytest.mark.parametrize(("changes", "cause"), [({"link_format": 4}, "newer"), ({"precision": np.eye(2)}, "damaged")])
def test_foreign_links_are_refused(root, tmp_path, changes, cause):
    np.savez(tmp_path / "link.npz", **dict(np.load(root / "tests/files/link_format_1.npz")) | changes)
    with pytest.raises(ValueError, match=cause):
        hybridris.load_link(tmp_path / "link.npz")
