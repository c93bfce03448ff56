from dataclasses import replace

import numpy as np
import pytest

from hybridris.channel.geometry import Surface, steer_far_field, steer_near_field
from hybridris.channel.paths import draw_complex_normal
from hybridris.dictionary import atoms as module
from hybridris.dictionary.atoms import DistanceAtoms, RingAtoms, SquintedAtoms, count_rings, get_polar_grid
from hybridris.dictionary.operators import Sensing

ATOMS = DistanceAtoms(Surface((32, 2), 28e9), (64, 4), (0.5, 1.0, 1.5))


@pytest.fixture(autouse=True)
def empty_cache(monkeypatch):
    monkeypatch.setattr(module, "_cached_conjugates", {})


@pytest.mark.parametrize("cached_bytes", [0, 1e6])
@pytest.mark.parametrize("real", [True, False])
def test_sensing_is_the_dense_matrix_whether_cached_or_not(monkeypatch, cached_bytes, real):
    monkeypatch.setattr(module, "_CACHE_BYTES", cached_bytes)
    rng, every = np.random.default_rng(0), np.arange(ATOMS.size)
    training, row = draw_complex_normal(rng, 64, 20), draw_complex_normal(rng, 20)
    training = training.real if real else training
    dictionary = ATOMS.columns(every)
    sensing, dense = Sensing(ATOMS, training), training.T @ dictionary
    strengths = np.abs(row @ dense.conj()) / np.linalg.norm(dense, axis=0)

    assert bool(module._cached_conjugates) == bool(cached_bytes)
    np.testing.assert_allclose(ATOMS.columns(every), dictionary, atol=1e-7)
    np.testing.assert_allclose(sensing.columns(every), dense, atol=3e-6)
    np.testing.assert_allclose(sensing.correlate(row[None])[0], row @ dense.conj(), atol=1e-5)
    np.testing.assert_allclose(sensing.scan(row), strengths, atol=1e-5)
    np.testing.assert_allclose(sensing.make_partial_scan(every[::7])(row), strengths[::7], atol=1e-5)
    assert sensing.scan(row).dtype == np.float32


def test_atoms_are_built_once_and_make_room_for_others(monkeypatch):
    built, columns = [], DistanceAtoms.columns
    monkeypatch.setattr(DistanceAtoms, "columns", lambda self, indices: built.extend(indices) or columns(self, indices))
    monkeypatch.setattr(module, "_CACHE_BYTES", 1.5 * ATOMS.cached_bytes)
    for pilots in (3, 5):
        Sensing(replace(ATOMS), np.ones((64, pilots)))
    assert built == list(range(ATOMS.size))

    other = replace(ATOMS, distances=(1.0, 2.0, 3.0))
    Sensing(other, np.ones((64, 3)))
    assert list(module._cached_conjugates) == [other]


@pytest.mark.parametrize("shape", [(16, 1), (1, 16), (6, 3)])
@pytest.mark.parametrize("spacing", [0.5, 0.3])
def test_squinted_atoms_are_paths_at_their_own_frequency(shape, spacing):
    rings = RingAtoms(Surface(shape, 28e9, spacing), (4 * shape[0], 4 * shape[1]), (0.0, 2.0))
    atoms, rng = SquintedAtoms(rings, 1.07), np.random.default_rng(0)
    stored, rows = atoms.columns(np.arange(atoms.size)), draw_complex_normal(rng, 3, shape[0] * shape[1])
    np.testing.assert_allclose(atoms.correlate(rows), rows @ stored.conj(), atol=1e-10)
    direction = np.array([[-1.0, 0.5]]) / (2 * spacing) * (np.array(shape) > 1)
    wave = steer_far_field(Surface(shape, 1.07 * 28e9, 1.07 * spacing), direction)
    assert np.abs(wave.conj().T @ stored).max() == pytest.approx(1)
    lean, full = Sensing(atoms, rows.T, stored=False), Sensing(atoms, rows.T)
    np.testing.assert_allclose(lean.energies, full.energies, rtol=1e-4)
    np.testing.assert_allclose(lean.columns(np.array([3, 40])), full.columns(np.array([3, 40])), atol=1e-10)


def test_rings_bend_the_way_of_a_spherical_wave():
    surface = Surface((256, 1), 100e9)
    wave = steer_near_field(surface, np.zeros((1, 2)), np.array([5.0]))[:, 0]
    assert abs(np.vdot(RingAtoms(surface, (512, 1), (0.1,)).columns(np.array([0]))[:, 0], wave)) > 0.999


def test_default_grids_are_those_of_table_two():
    ula, upa = Surface((256, 1), 100e9), Surface((128, 4), 28e9)
    assert (get_polar_grid(ula), count_rings(ula, 5)) == ((512, 1), 6)
    assert (get_polar_grid(upa), count_rings(upa, 5)) == ((512, 8), 6)
