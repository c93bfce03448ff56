"""The fast scans over directions and delays, against the sums that they stand for."""

import numpy as np
import pytest

from hybridris.channel.geometry import Surface
from hybridris.channel.paths import draw_complex_normal
from hybridris.estimators.gridless.model.band import NARROW, make_band
from hybridris.estimators.gridless.model.grid import Grid
from hybridris.estimators.gridless.model.terms import make_spherical_phase
from hybridris.types import make_phasors

CARRIER, GAP = 28e9, 4e8
EVEN, GAPPED, UNEVEN = np.arange(6) - 2.5, np.array([-3, -2, -1, 2, 3, 7]), np.array([-4.1, -2.7, -0.3, 1, 3.77])


def grid_on(shape, places, window_s=None):
    return Grid(shape, make_band(None if places is None else CARRIER + GAP * places, CARRIER, window_s), 2.0)


def plane_waves(grid):
    """(K, cells, elements)."""
    z, y = np.divmod(np.arange(grid.shape[0] * grid.shape[1]), grid.shape[0])
    return np.exp(1j * np.pi * grid.band.scales[:, None, None] * (grid.steps @ [y, z]))


@pytest.mark.parametrize("places", [None, EVEN, UNEVEN], ids=["narrow", "even", "uneven"])
@pytest.mark.parametrize("shape", [(1, 1), (67, 1), (5, 3), (66, 2), (2, 65)])
def test_the_spectrum_is_the_correlation_with_each_squinted_wave(shape, places):
    grid = grid_on(shape, places)
    rows = draw_complex_normal(np.random.default_rng(0), len(grid.band), 2, shape[0] * shape[1])
    np.testing.assert_allclose(grid.correlate(rows.astype(np.complex64)), rows @ plane_waves(grid).conj().mT, atol=1e-4)


@pytest.mark.parametrize("window_s", [None, (0, 0.3 / GAP)])
@pytest.mark.parametrize("places", [EVEN, GAPPED, UNEVEN], ids=["even", "gapped", "uneven"])
@pytest.mark.parametrize("shape", [(67, 1), (5, 3)])
def test_best_energies_are_near_the_peak_over_all_delays(shape, places, window_s):
    grid, rng = grid_on(shape, places, window_s), np.random.default_rng(0)
    waves, half, scales = plane_waves(grid), np.ptp(grid.band.window) / 2, grid.band.scales
    cells, lags = rng.integers(grid.size, size=7), np.linspace(-half, half, 7)
    rows = waves[:, cells] * np.exp(-1j * np.outer(scales, lags))[:, :, None]
    found = grid.find_best_energies(rows.astype(np.complex64)) / rows[:, 0].size ** 2
    # Two cells for each of resolution lose at most 1 dB; rounding uneven subcarriers to a lattice loses a little more.
    assert (found[range(7), cells] > 0.75).all()
    turns = np.exp(1j * np.outer(np.linspace(-1, 1, 201) * (half + np.pi / grid.band.span), scales))
    peaks = np.abs(np.tensordot(turns, rows @ waves.conj().mT, 1)).max(axis=0) / rows[:, 0].size
    assert (np.sqrt(found) < peaks + (0.1 if places is UNEVEN else 0.01)).all()


@pytest.mark.parametrize("shape", [(2560, 1), (1, 2560)])
def test_on_a_large_array_a_short_list_of_the_rings_holds_one_that_matches(shape):
    term, rng = make_spherical_phase(Surface(shape, 100e9, 0.5), 5.0), np.random.default_rng(0)
    grid, shares = Grid(shape, NARROW, 2.0), []
    for ring in rng.integers(len(term.rings), size=5):
        wave = np.exp(
            term.compute_exponent(term.rings[[ring]]) + 1j * np.pi * rng.integers(2560) * np.arange(2560) / 2560
        )
        energies, scanned = grid.scan_rings(wave + draw_complex_normal(rng, *wave.shape), term)
        assert len(scanned) < len(term.rings) / 40
        shares.append(energies.max() / 2560**2)
    assert np.median(shares) > 0.9
    assert min(shares) > 0.5


def test_phasors_equal_the_exponential_even_at_the_poles_of_the_tangent():
    phases = np.concatenate([np.pi * np.arange(-5, 6), np.random.default_rng(0).uniform(-1e4, 1e4, 100)])
    np.testing.assert_allclose(make_phasors(phases), np.exp(1j * phases), atol=1e-14)
