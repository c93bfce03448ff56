"""The derivatives in the blocks that all paths share, against finite differences of a densely written model."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from hybridris.channel.block import draw_block
from hybridris.channel.paths import complex_normal
from hybridris.channel.scenario import Scenario
from hybridris.estimators.gridless.departures.bs_errors import BsGains, BsPhases
from hybridris.estimators.gridless.departures.diffuse import Diffuse
from hybridris.estimators.gridless.departures.direct import Direct
from hybridris.estimators.gridless.departures.drift import Drift
from hybridris.estimators.gridless.departures.phase_noise import PhaseNoise
from hybridris.estimators.gridless.departures.ris_errors import RisPhases
from hybridris.estimators.gridless.jacobian import gram, matched
from hybridris.estimators.gridless.joint import Joint
from hybridris.estimators.gridless.model import Fit
from hybridris.estimators.gridless.paths import PathSet
from hybridris.estimators.gridless.pose import bare
from hybridris.estimators.gridless.refine import FAINT_RIDGE
from hybridris.estimators.observation import Normalised
from hybridris.harness.trial import observe

SCENARIO = Scenario(carrier_hz=28e9, ris_shape=(4, 3), bs_shape=(3, 2), pilots=10, distance_m=(0.2, 1))
SIZES = {BsPhases: 6, BsGains: 6, RisPhases: 12, PhaseNoise: 10, Drift: 1, Diffuse: 12}
STEP = 1e-5


def random_fit(kinds, direct=False, noise=0.3):
    """Random paths and blocks, on a Y that follows them up to ``noise``."""
    rng, block = np.random.default_rng(0), draw_block(SCENARIO, 0, 0)
    empty = bare(observe(SCENARIO, block), Normalised(block.received, block.training, 1, 1))
    link, user = (
        PathSet(one.layout, 0.3 * rng.standard_normal((2, one.layout.width))).with_gains(complex_normal(rng, 2))
        for one in (empty.link, empty.user)
    )
    blocks = []
    for kind in kinds:
        values = complex_normal(rng, SIZES[kind]) if kind is Diffuse else rng.standard_normal(SIZES[kind])
        blocks.append(kind(0.2 * values, rng.uniform(0.02, 0.08, len(values))))
    values = {type(one): one.values for one in blocks}
    received = dense(link, user, values, block.training, direct * complex_normal(rng, 6))
    empty.data.received = received + noise * complex_normal(rng, 6, 10)
    return empty.with_paths(link, user).with_blocks(blocks + [Direct.at_zero()] * direct)


def dense(link, user, values, training, direct):
    """(G Γ + d 1ᵀ) diag(p), with G = diag(a) G_RB diag(h ⊙ e)."""
    of = {kind: values.get(kind, np.zeros(size)) for kind, size in SIZES.items()}
    waves = np.kron(*(np.exp(2j * np.pi * np.outer(range(side), range(side)) / side) for side in (3, 4))) / np.sqrt(12)
    h = user.gains @ user.at_ris + waves @ of[Diffuse]
    a, e = np.exp(of[BsGains] + 1j * of[BsPhases]), np.exp(1j * of[RisPhases])
    p = np.exp(1j * of[PhaseNoise] + 2j * np.pi * of[Drift] * np.arange(10) / 10)
    channel = np.diag(a) @ link.at_bs.T @ np.diag(link.gains) @ link.at_ris @ np.diag(h * e)
    return (channel @ training + direct[:, None]) @ np.diag(p)


def shifted(fit, kind, step):
    block = fit.blocks[kind.name]
    return fit.with_block(replace(block, values=block.values + step))


def slopes(moved, steps):
    """Of what the model explains of Y, one row for each step."""
    return np.array([(moved(-STEP * one).residual - moved(STEP * one).residual).ravel() for one in steps]) / (2 * STEP)


def block_slopes(fit, kind, unit=1):
    return slopes(lambda step: shifted(fit, kind, step), unit * np.eye(SIZES[kind]))


@pytest.mark.parametrize("direct", [False, True])
def test_the_blocks_explain_the_dense_model(direct):
    fit = random_fit(SIZES, direct, noise=0)
    assert np.abs(fit.residual).max() < 1e-12
    for name in fit.blocks:
        assert np.abs(fit.with_blocks(one for one in fit.blocks.values() if one.name != name).residual).max() > 1e-2


@pytest.mark.parametrize("direct", [False, True])
@pytest.mark.parametrize("kind", SIZES)
def test_columns_against_finite_differences(kind, direct):
    # The pilots' phases are taken off Y and its noise alike, so their columns are derivatives only without noise.
    fit, probe = random_fit(SIZES, direct, noise=0), complex_normal(np.random.default_rng(1), 6, 10)
    probe -= direct * probe.mean(axis=1, keepdims=True)
    found = matched(fit, fit.blocks[kind.name].columns(fit), probe)
    np.testing.assert_allclose(found, block_slopes(fit, kind).conj() @ probe.ravel(), atol=1e-6)


@pytest.mark.parametrize("direct", [False, True])
def test_the_gram_matrix_of_each_pair_of_blocks(direct):
    fit = random_fit(SIZES, direct, noise=0)
    rows = {kind: block_slopes(fit, kind) for kind in SIZES}
    for left, right in product(SIZES, repeat=2):
        found = gram(fit, *(fit.blocks[kind.name].columns(fit) for kind in (left, right)))
        np.testing.assert_allclose(found, rows[left].conj() @ rows[right].T, atol=1e-5, err_msg=f"{left}, {right}")


@pytest.mark.parametrize("kind", [kind for kind in SIZES if kind is not Diffuse])
def test_the_gradient_of_the_cost_under_noise(kind):
    fit = random_fit(SIZES)
    block, steps = fit.blocks[kind.name], STEP * np.eye(SIZES[kind])
    numeric = [(shifted(fit, kind, step).cost - shifted(fit, kind, -step).cost) / (2 * STEP) for step in steps]
    gradient = block.values / block.variances - 2 * matched(fit, block.columns(fit)).real / fit.noise
    np.testing.assert_allclose(gradient, numeric, atol=1e-4)


@pytest.mark.parametrize(
    ("kinds", "direct"),
    [
        ([BsPhases, BsGains], False),
        ([RisPhases], False),
        ([Diffuse], True),
        ([PhaseNoise, Drift], True),
        (list(SIZES), False),
        (list(SIZES), True),
    ],
)
def test_eliminating_the_blocks_equals_one_dense_solve(kinds, direct):
    fit = random_fit(kinds, direct)
    without_noise = replace(fit.data, received=fit.expected * fit.data.received / fit.conditions.steadied)
    clean = Fit(without_noise, fit.link, fit.user, without_noise.under(fit.blocks.values()))
    size = len(fit.offsets)
    rows = [slopes(clean.moved, np.eye(size))]
    priors = [np.tile(paths.layout.precisions, len(paths)) for paths in (fit.link, fit.user)]
    offsets, places = [fit.offsets], {}
    for kind in kinds:
        block = fit.blocks[kind.name]
        for unit in (1, 1j)[: block.weight]:
            places.setdefault(kind.name, []).append(sum(map(len, rows)) + np.arange(SIZES[kind]))
            rows.append(block_slopes(clean, kind, unit))
            priors.append(block.weight / block.variances)
            offsets.append((block.values / unit).real)
    jacobian, priors = np.vstack(rows), np.concatenate(priors)
    hessian = 2 / fit.noise * (jacobian.conj() @ jacobian.T).real + np.diag(priors)
    hessian[:size, :size] += FAINT_RIDGE * np.eye(size)
    descent = 2 / fit.noise * (jacobian.conj() @ fit.residual.ravel()).real - priors * np.concatenate(offsets)
    step = np.linalg.solve(hessian, descent)

    joint = Joint(fit)
    np.testing.assert_allclose(np.linalg.solve(joint.hessian, joint.descent), step[:size], rtol=1e-4, atol=1e-5)
    moved = joint.conditions(step[:size], 1).blocks
    variances = np.r_[np.zeros(size), np.linalg.inv(hessian[size:, size:]).diagonal()]
    for name, parts in places.items():
        expected = sum(unit * step[part] for unit, part in zip((1, 1j), parts, strict=False))
        np.testing.assert_allclose(moved[name].values - fit.blocks[name].values, expected, atol=1e-5)
        np.testing.assert_allclose(moved[name].posterior, sum(variances[part] for part in parts), rtol=1e-4)
