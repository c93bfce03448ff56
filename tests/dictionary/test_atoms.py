from dataclasses import replace

import numpy as np
import pytest

from hybridris.channel.geometry import Surface, plane_wave
from hybridris.channel.paths import complex_normal
from hybridris.dictionary import atoms as module
from hybridris.dictionary import scan_cache
from hybridris.dictionary.atoms import DistanceAtoms, RingAtoms
from hybridris.dictionary.operators import Kronecker, Sensing
from hybridris.estimators.grid.greedy import Selector

ATOMS = DistanceAtoms(Surface((32, 2), 28e9), (64, 4), (0.5, 1.0, 1.5))


@pytest.fixture(autouse=True)
def empty_cache(monkeypatch):
    monkeypatch.setattr(module, "_cached_conjugates", {})


@pytest.mark.parametrize("cached_bytes", [0, 1e6])
@pytest.mark.parametrize("real", [True, False])
def test_sensing_is_the_dense_matrix_whether_cached_or_not(monkeypatch, cached_bytes, real):
    monkeypatch.setattr(module, "_CACHE_BYTES", cached_bytes)
    rng, every = np.random.default_rng(0), np.arange(ATOMS.size)
    training, row = complex_normal(rng, 64, 20), complex_normal(rng, 20)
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


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("atoms", [ATOMS, RingAtoms(ATOMS.surface, ATOMS.grid, (0.0, 0.2))])
def test_the_selector_finds_the_best_unused_atoms_with_few_scans(monkeypatch, atoms, count):
    monkeypatch.setattr(scan_cache, "CACHED_SCANS", 5)
    rng, scans = np.random.default_rng(1), []
    operator = Kronecker(plane_wave(4, np.array([0.1, 0.4])), Sensing(atoms, complex_normal(rng, 64, 20)))
    dense, scan = operator.columns(np.arange(2 * atoms.size)), operator.scan
    operator.scan = lambda beam: scans.append(beam) or scan(beam)
    selector, residual, used = Selector(operator), complex_normal(rng, 40), []
    for step in range(200):
        residual = residual + (0.02 if step % 20 else 1) * complex_normal(rng, 40)
        scores = np.abs(residual @ dense.conj()) ** 2 / np.linalg.norm(dense, axis=0) ** 2
        scores[used] = 0
        found = selector.find_best(residual, used, count)
        np.testing.assert_allclose([score for score, _ in found], np.sort(scores)[::-1][:count], rtol=1e-5)
        np.testing.assert_allclose([score for score, _ in found], scores[[atom for _, atom in found]], rtol=1e-5)
        used = [*used, found[0][1]] if step % 10 == 0 else used
    assert len(scans) < 100
