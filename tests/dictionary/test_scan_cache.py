import numpy as np
import pytest

from hybridris.channel.geometry import Surface, steer_bs
from hybridris.channel.paths import draw_complex_normal
from hybridris.dictionary import scan_cache
from hybridris.dictionary.atoms import DistanceAtoms, RingAtoms
from hybridris.dictionary.operators import Kronecker, Sensing
from hybridris.estimators.grid.greedy import Selector

ATOMS = DistanceAtoms(Surface((32, 2), 28e9), (64, 4), (0.5, 1.0, 1.5))


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("atoms", [ATOMS, RingAtoms(ATOMS.surface, ATOMS.grid, (0.0, 0.2))])
def test_the_selector_finds_the_best_unused_atoms_with_few_scans(monkeypatch, atoms, count):
    monkeypatch.setattr(scan_cache, "CACHED_SCANS", 5)
    rng, scans = np.random.default_rng(1), []
    operator = Kronecker(steer_bs(4, np.array([0.1, 0.4])), Sensing(atoms, draw_complex_normal(rng, 64, 20)))
    dense, scan = operator.columns(np.arange(2 * atoms.size)), operator.scan
    operator.scan = lambda beam: scans.append(beam) or scan(beam)
    selector, residual, used = Selector(operator), draw_complex_normal(rng, 40), []
    for step in range(200):
        residual = residual + (0.02 if step % 20 else 1) * draw_complex_normal(rng, 40)
        scores = np.abs(residual @ dense.conj()) ** 2 / np.linalg.norm(dense, axis=0) ** 2
        scores[used] = 0
        found = selector.find_best(residual, used, count)
        np.testing.assert_allclose([score for score, _ in found], np.sort(scores)[::-1][:count], rtol=1e-5)
        np.testing.assert_allclose([score for score, _ in found], scores[[atom for _, atom in found]], rtol=1e-5)
        used = [*used, found[0][1]] if step % 10 == 0 else used
    assert len(scans) < 100
