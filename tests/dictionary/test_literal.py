from dataclasses import replace

import numpy as np
import pytest

from hybridris.channel.paths import complex_normal
from hybridris.channel.steering import plane_wave
from hybridris.channel.surface import Surface
from hybridris.dictionary import atoms as module
from hybridris.dictionary.atoms import DistanceAtoms
from hybridris.dictionary.kronecker import Kronecker
from hybridris.dictionary.recall import Recall
from hybridris.dictionary.sensing import Sensing

ATOMS = DistanceAtoms(Surface((32, 2), 28e9), (64, 4), (0.5, 1.0, 1.5))


@pytest.fixture(autouse=True)
def nothing_kept(monkeypatch):
    monkeypatch.setattr(module, "_kept", {})


@pytest.mark.parametrize("kept_bytes", [0, 1e6])
@pytest.mark.parametrize("real", [True, False])
def test_sensing_is_the_dense_matrix_whether_kept_or_not(monkeypatch, kept_bytes, real):
    monkeypatch.setattr(module, "KEPT_BYTES", kept_bytes)
    rng, every = np.random.default_rng(0), np.arange(ATOMS.size)
    training, row = complex_normal(rng, 64, 20), complex_normal(rng, 20)
    training = training.real if real else training
    dictionary = ATOMS.columns(every)
    sensing, dense = Sensing(ATOMS, training), training.T @ dictionary
    strengths = np.abs(row @ dense.conj()) / np.linalg.norm(dense, axis=0)

    assert bool(module._kept) == bool(kept_bytes)
    np.testing.assert_allclose(ATOMS.columns(every), dictionary, atol=1e-12)
    np.testing.assert_allclose(sensing.columns(every), dense, atol=1e-12)
    np.testing.assert_allclose(sensing.correlate(row[None])[0], row @ dense.conj(), atol=1e-12)
    np.testing.assert_allclose(sensing.strengths(row), strengths, atol=1e-5)
    np.testing.assert_allclose(sensing.strengths_of(every[::7], row), strengths[::7], atol=1e-5)
    assert sensing.strengths(row).dtype == np.float32


def test_atoms_are_built_once_and_make_room_for_others(monkeypatch):
    built, columns = [], DistanceAtoms.columns
    monkeypatch.setattr(DistanceAtoms, "columns", lambda self, indices: built.extend(indices) or columns(self, indices))
    monkeypatch.setattr(module, "KEPT_BYTES", 1.5 * ATOMS.kept_bytes)
    for pilots in (3, 5):
        Sensing(replace(ATOMS), np.ones((64, pilots)))
    assert built == list(range(ATOMS.size))

    other = replace(ATOMS, distances=(1.0, 2.0, 3.0))
    Sensing(other, np.ones((64, 3)))
    assert list(module._kept) == [other]


def test_recall_finds_the_leaders_of_a_full_scan_with_few_of_them():
    rng = np.random.default_rng(1)
    operator = Kronecker(plane_wave(4, np.array([0.1])), Sensing(ATOMS, complex_normal(rng, 64, 20)))
    recall, beam, short = Recall(operator, 3), complex_normal(rng, 20), 0
    for _ in range(200):
        beam = beam + 0.03 * complex_normal(rng, 20)
        found, whole = recall.strengths(beam), operator.strengths(beam)
        np.testing.assert_allclose(np.sort(found)[-3:], np.sort(whole)[-3:], rtol=1e-5)
        short += not found.all()
        found[:] = 0  # a selector overwrites what it is given
    assert short > 100
