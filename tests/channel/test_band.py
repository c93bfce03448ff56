import numpy as np
import pytest

from hybridris.channel.band import parse_frequencies

CARRIER = 28e9
OFFSETS = np.array([3e7, -1.2e8, 0, 1.5e8, -4e7])
BAND = CARRIER + OFFSETS


@pytest.mark.parametrize("given", [BAND, BAND[None], BAND[:, None], BAND.astype(np.int64), list(BAND)])
def test_absolute_frequencies_keep_their_order(given):
    frequencies, notes = parse_frequencies(given, CARRIER)
    np.testing.assert_array_equal(frequencies, BAND)
    assert not notes


@pytest.mark.parametrize(("given", "word"), [(OFFSETS, "offsets"), (BAND / 1e9, "GHz"), (BAND / 1e6, "MHz")])
def test_the_only_sensible_reading_is_taken_with_a_note(given, word):
    frequencies, (note,) = parse_frequencies(given, CARRIER)
    np.testing.assert_allclose(frequencies, BAND, rtol=1e-14)
    assert word in note


def test_a_band_beside_the_carrier_gets_a_note():
    assert "Check carrier_hz" in parse_frequencies(BAND + 1e10, CARRIER)[1][0]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (np.arange(16), "indices"),
        (np.arange(-8, 8), "indices"),
        (np.arange(16, 32), "indices"),
        (OFFSETS / 1e9, "unit cannot be detected"),
        (np.arange(16) * 120e3, "edge of the band"),
        (3.5e9 + OFFSETS, "far from the carrier"),
        (100e9 + OFFSETS, "far from the carrier"),
        ([28e9, 28e9], "more than once"),
        ([28e9, np.nan], "NaN"),
        (np.float32([28e9, 28e9 + 1]), "Single precision"),
        ([], "empty"),
        ([28e9, [27e9]], "flat list"),
        (np.tile(BAND, (2, 1)), "one vector"),
        (BAND * 1j, "real numbers"),
        ("28GHz", "real numbers"),
    ],
)
def test_any_other_is_refused_by_name(given, cause):
    with pytest.raises(ValueError, match=f"^f .*{cause}"):
        parse_frequencies(given, CARRIER, "f")
