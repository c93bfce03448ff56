import h5py
import numpy as np
import pytest

from .samples import GEOMETRY, observed, without


@pytest.mark.parametrize(
    ("others", "said"),
    [
        ({"bs_array": {"spacing": 0.25}}, "bs_array.spacing"),
        ({"ofdm": {"spacing": 120e3}, "bs": {"spacing": 0.005}}, "ofdm.spacing"),
        ({"spacing": [0.5, 0.5, 0.5]}, "has 3 values"),
        ({"spacing": 0.00536}, "in metres, give it as 0.5 wavelengths"),
        ({"spacing": 15e3}, "15000 is not a likely spacing"),
        ({"bs_shape": "ULA"}, "bs_shape is ignored"),
        ({"ofdm": {"frequencies_hz": 15e3}}, "ofdm.frequencies_hz"),
        ({"frequencies_hz": 15e3}, "frequencies_hz is ignored"),
        ({"distance_m": 100.0}, "nearest and farthest"),
    ],
)
def test_foreign_geometry_is_ignored(estimated, clean, others, said):
    result = estimated(clean[0] | others)
    np.testing.assert_allclose(result.channel, clean[1])
    assert said in result.err
    assert "spacing 0.5 (default), distance_m 5 to 10 (default)" in result.out


def test_geometry_is_taken_from_beside_the_data_and_printed(estimated, clean):
    data = without(clean[0], *GEOMETRY)
    runs = {"first": observed(seed=1) | {"spacing": 0.4}, "second": data | GEOMETRY | {"spacing": 0.25}}
    result = estimated(runs, "--y", "second.Y", "--distance", 2, 9)
    assert "carrier_hz 28 GHz (second.carrier_hz), ris_shape 32 × 1 (second.ris_shape)" in result.out
    assert "spacing 0.25 (second.spacing), distance_m 2 to 9 (--distance)" in result.out
    assert result.errors[0] < -25
    settings = estimated(data | {"cfg": GEOMETRY | {"spacing": 0.25}, "distance_m": [3, 8]})
    assert "spacing 0.25 (cfg.spacing), distance_m 3 to 8 (top level)" in settings.out


def test_geometry_in_hdf5_attributes(cli, clean):
    with h5py.File("in.h5", "w") as file:
        file["rx/Y"], file["rx/Gamma"], file["bs/spacing"] = clean[0]["Y"], clean[0]["Gamma"], 0.3
        file.attrs.update(GEOMETRY)
        file["rx/Y"].attrs["spacing"] = 0.25
    assert "(top level), spacing 0.25 (rx.Y.spacing)" in cli("estimate", "in.h5").out
