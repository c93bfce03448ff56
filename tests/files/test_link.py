import numpy as np
import pytest

import hybridris
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario

GEOMETRY = {"carrier_hz": 28e9, "ris_shape": (8, 4)}


def test_a_link_of_format_1_still_tracks(root, small):
    link = hybridris.load_link(root / "tests/files/link_format_1.npz")
    result = hybridris.estimate(
        small["Y"][:, :10], small["Gamma"][:, :10], carrier_hz=28e9, ris_shape=(8, 4), link=link
    )
    assert (result.link.blocks, result.warnings) == (2, ())
    assert hybridris.nmse(result.channel, small["G"]) < 0.01


def test_a_link_of_format_4_keeps_its_faulty_elements(root):
    drawn = draw_realization(Scenario(**GEOMETRY, antennas=16, pilots=10, snr_db=20, faulty_elements=2), 7, 0)
    link = hybridris.load_link(root / "tests/files/link_format_4.npz")
    result = hybridris.estimate(drawn.received, drawn.training, link=link, **GEOMETRY)
    assert (result.link.blocks, result.warnings) == (2, ())
    assert list(result.faulty_elements) == list(np.flatnonzero(drawn.element_errors == 0))
    assert hybridris.nmse(result.channel, drawn.channel) < 0.01


def test_a_link_of_format_5_keeps_its_two_spacings(root):
    geometry = GEOMETRY | {"spacing": (0.5, 0.3)}
    drawn = draw_realization(Scenario(**geometry, antennas=16, pilots=10, snr_db=20), 7, 0)
    link = hybridris.load_link(root / "tests/files/link_format_5.npz")
    result = hybridris.estimate(drawn.received, drawn.training, link=link, **geometry)
    assert (link.spacing, result.link.blocks, result.warnings) == ((0.5, 0.3), 2, ())
    assert hybridris.nmse(result.channel, drawn.channel) < 0.01
    with pytest.raises(ValueError, match="spacing"):
        hybridris.estimate(drawn.received, drawn.training, link=link, **GEOMETRY)


@pytest.mark.parametrize(("changes", "cause"), [({"link_format": 6}, "newer"), ({"precision": np.eye(2)}, "damaged")])
def test_foreign_links_are_refused(root, tmp_path, changes, cause):
    np.savez(tmp_path / "link.npz", **dict(np.load(root / "tests/files/link_format_1.npz")) | changes)
    with pytest.raises(ValueError, match=cause):
        hybridris.load_link(tmp_path / "link.npz")


def test_the_arguments_of_save_link_in_the_wrong_order_are_refused(root):
    with pytest.raises(ValueError, match=r"\.link of an estimate"):
        hybridris.save_link("link.npz", hybridris.load_link(root / "tests/files/link_format_1.npz"))
