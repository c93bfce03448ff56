import numpy as np
import pytest

from hybridris.channel.geometry import Surface, steer_bs
from hybridris.channel.paths import draw_complex_normal
from hybridris.dictionary.atoms import DistanceAtoms, RingAtoms, SquintedAtoms
from hybridris.dictionary.operators import Kronecker, Sensing

ATOMS = [
    RingAtoms(Surface((12, 1), 28e9), (12, 1)),
    RingAtoms(Surface((6, 3), 28e9), (12, 6), (0.0, 2.0)),
    RingAtoms(Surface((1, 70), 28e9), (1, 140), (0.0, 0.1)),
    DistanceAtoms(Surface((12, 1), 28e9), (24, 1), (0.2, 0.5)),
]


@pytest.mark.parametrize("atoms", ATOMS)
@pytest.mark.parametrize("real", [True, False])
def test_operator_is_the_kronecker_product(atoms, real):
    rng = np.random.default_rng(0)
    training = draw_complex_normal(rng, atoms.surface.elements, 7)
    training = training.real if real else training
    steering, dictionary = steer_bs(5, np.array([0.1, 0.35])), atoms.columns(np.arange(atoms.size))
    operator, matrix = Kronecker(steering, Sensing(atoms, training)), np.kron(steering, training.T @ dictionary)
    received, support, weights = (
        draw_complex_normal(rng, 5, 7),
        np.array([1, atoms.size + 3]),
        draw_complex_normal(rng, 2),
    )
    rounding = 3e-6 if isinstance(atoms, DistanceAtoms) else 1e-12  # these are applied in single precision

    np.testing.assert_allclose(
        operator.sensing.correlate(operator.beamform(operator.project(received))).ravel(),
        matrix.conj().T @ received.ravel(),
        atol=rounding,
    )
    np.testing.assert_allclose(
        np.kron(operator.basis, np.eye(7)) @ operator.columns(support), matrix[:, support], atol=rounding
    )
    np.testing.assert_allclose(
        (operator.build_channel(support, weights) @ training).ravel(), matrix[:, support] @ weights, atol=rounding
    )
    np.testing.assert_allclose(
        np.tile(operator.sensing.energies, 2), np.linalg.norm(matrix, axis=0) ** 2, atol=rounding
    )


@pytest.mark.parametrize("atoms", [*ATOMS[:3], SquintedAtoms(ATOMS[1], 1.07), SquintedAtoms(ATOMS[2], 0.93)])
def test_the_energies_need_no_stored_matrix(atoms):
    training = draw_complex_normal(np.random.default_rng(0), atoms.surface.elements, 7)
    dense = np.linalg.norm(training.T @ atoms.columns(np.arange(atoms.size)), axis=0) ** 2
    np.testing.assert_allclose(Sensing(atoms, training, stored=False).energies, dense, rtol=1e-4)
