"""The derivatives in the paths and in the blocks that they share, against finite differences of a dense model."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.linalg import block_diag

from hybridris.channel.block import draw_block
from hybridris.channel.paths import complex_normal
from hybridris.channel.scenario import Scenario
from hybridris.estimators.gridless.effects import wavefront
from hybridris.estimators.gridless.effects.bs_errors import BsGains, BsPhases
from hybridris.estimators.gridless.effects.diffuse import Diffuse
from hybridris.estimators.gridless.effects.direct import Direct
from hybridris.estimators.gridless.effects.drift import Drift
from hybridris.estimators.gridless.effects.near_field import sphere
from hybridris.estimators.gridless.effects.phase_noise import PhaseNoise
from hybridris.estimators.gridless.effects.ris_errors import RisPhases
from hybridris.estimators.gridless.model import forward
from hybridris.estimators.gridless.model.band import band_of
from hybridris.estimators.gridless.model.fit import Fit
from hybridris.estimators.gridless.model.forward import gram, matched
from hybridris.estimators.gridless.model.paths import PathSet
from hybridris.estimators.gridless.search.several_users import Group, SchurSystem, sharing
from hybridris.estimators.gridless.search.start import make_empty
from hybridris.estimators.gridless.solver import FAINT_RIDGE, Joint, normal_equations
from hybridris.estimators.observation import Normalised
from hybridris.harness.trial import observe

SCENARIO = Scenario(carrier_hz=28e9, ris_shape=(4, 3), bs_shape=(3, 2), pilots=10, distance_m=(0.2, 1))
SIZES = {BsPhases: 6, BsGains: 6, RisPhases: 12, PhaseNoise: 10, Drift: 1, Diffuse: 12}
STEP = 1e-5


@pytest.fixture(params=[None, (25e9, 29e9, 34.5e9)], ids=["narrow", "uneven"])
def scenario(request):
    return replace(SCENARIO, frequencies_hz=request.param)


def random_fit(scenario, kinds=(), direct=False, noise=0.3, *, bent=False, user_paths=2, link=None, seed=0):
    """Random paths and blocks, on a Y that follows them up to ``noise``."""
    rng, block, count = np.random.default_rng(seed), draw_block(scenario, seed, 0), scenario.band_size
    band = band_of(scenario.band_hz, scenario.carrier_hz)
    empty = make_empty(observe(scenario, block), Normalised(block.received, block.training, 1, 1), band)
    if bent:
        empty = wavefront._with(empty, [*wavefront._LINK, *wavefront._USER], 0.1)
        empty = empty.with_paths(user=empty.user.with_terms(sphere(scenario.surface, 1)))
    drawn, user = (
        PathSet(layout, 0.3 * rng.standard_normal((paths, layout.width))).with_gains(complex_normal(rng, paths))
        for layout, paths in ((empty.link.layout, 2), (empty.user.layout, user_paths))
    )
    link, blocks = link or drawn, []
    for kind in kinds:
        values = complex_normal(rng, count * SIZES[kind]) if kind is Diffuse else rng.standard_normal(SIZES[kind])
        blocks.append(kind(0.2 * values, rng.uniform(0.02, 0.08, len(values))))
    values = {type(one): one.values for one in blocks}
    received = dense(link, user, values, block.training, direct * complex_normal(rng, count, 6))
    empty.data.received = received + noise * complex_normal(rng, count, 6, 10)
    return empty.with_paths(link, user).with_blocks(blocks + [Direct.at_zero()] * direct)


def waves_of(paths, aperture, scale):
    """Only the phase follows the frequency. The delay goes with the RIS."""
    exponent, delay = paths.exponent(aperture), paths.layout.delay
    turn = paths["delay"] * (scale - delay.centre) / delay.spread if delay and aperture == "ris" else 0
    return np.exp(exponent.real + 1j * (scale * exponent.imag - turn))


def dense(link, user, values, training, direct):
    """(G Γ + d 1ᵀ) diag(p) on each subcarrier, with G = diag(a) G_RB diag(h ⊙ e)."""
    of = {kind: values.get(kind, np.zeros(size)) for kind, size in SIZES.items()}
    waves = np.kron(*(np.exp(2j * np.pi * np.outer(range(side), range(side)) / side) for side in (3, 4))) / np.sqrt(12)
    a, e = np.exp(of[BsGains] + 1j * of[BsPhases]), np.exp(1j * of[RisPhases])
    p = np.exp(1j * of[PhaseNoise] + 2j * np.pi * of[Drift] * np.arange(10) / 10)
    received = []
    for scale, diffuse, d in zip(
        link.layout.band.rising, np.resize(of[Diffuse], (len(direct), 12)), direct, strict=True
    ):
        h = user.gains @ waves_of(user, "ris", scale) + waves @ diffuse
        ris_to_bs = waves_of(link, "bs", scale).T @ np.diag(link.gains) @ waves_of(link, "ris", scale)
        received.append((np.diag(a) @ ris_to_bs @ np.diag(h * e) @ training + d[:, None]) @ np.diag(p))
    return np.array(received)


def shifted(fit, kind, step):
    block = fit.blocks[kind.name]
    return fit.with_block(replace(block, values=block.values + step))


def slopes(moved, steps):
    """Of what the model explains of Y, one row for each step."""
    return np.array([(moved(-STEP * one).residual - moved(STEP * one).residual).ravel() for one in steps]) / (2 * STEP)


def block_slopes(fit, kind, unit=1):
    return slopes(lambda step: shifted(fit, kind, step), unit * np.eye(len(fit.blocks[kind.name].values)))


def path_priors(paths):
    return np.tile(paths.layout.precisions, len(paths)), (paths.values - paths.layout.means).ravel()


def dense_equations(fit, kinds=(), link_prior=True):
    """The Hessian and descent in the link, the user and then each block, and the places of each block's parts."""
    without_noise = replace(fit.data, received=fit.expected * fit.data.received / fit.conditions.steadied)
    clean = Fit(without_noise, fit.link, fit.user, without_noise.under(fit.blocks.values()))
    size = fit.link.values.size + fit.user.values.size
    rows, places = [slopes(clean.moved, np.eye(size))], {}
    priors, offsets = map(list, zip(path_priors(fit.link), path_priors(fit.user), strict=True))
    priors[0] *= link_prior
    for kind in kinds:
        block = fit.blocks[kind.name]
        for unit in (1, 1j)[: block.weight]:
            places.setdefault(kind.name, []).append(sum(map(len, rows)) + np.arange(len(block.values)))
            rows.append(block_slopes(clean, kind, unit))
            priors.append(block.weight / block.variances)
            offsets.append((block.values / unit).real)
    jacobian, priors = np.vstack(rows), np.concatenate(priors)
    hessian = 2 / fit.noise * (jacobian.conj() @ jacobian.T).real + np.diag(priors)
    hessian[:size, :size] += FAINT_RIDGE * np.eye(size)
    descent = 2 / fit.noise * (jacobian.conj() @ fit.residual.ravel()).real - priors * np.concatenate(offsets)
    return hessian, descent, places


@pytest.mark.parametrize("direct", [False, True])
def test_the_blocks_explain_the_dense_model(scenario, direct):
    fit = random_fit(scenario, SIZES, direct, noise=0, bent=True)
    assert np.abs(fit.residual).max() < 1e-12
    for name in fit.blocks:
        assert np.abs(fit.with_blocks(one for one in fit.blocks.values() if one.name != name).residual).max() > 1e-2


@pytest.mark.parametrize("bent", [False, True])
@pytest.mark.parametrize(("kinds", "user_paths"), [((), 1), ((), 4), (SIZES, 2)])
def test_the_equations_of_the_paths(scenario, monkeypatch, kinds, user_paths, bent):
    monkeypatch.setattr(forward, "PART_ENTRIES", 2 * 12**2)  # two subcarriers at a time
    fit = random_fit(scenario, kinds, bool(kinds), bent=bent, user_paths=user_paths)
    for found, expected in zip(normal_equations(fit), dense_equations(fit)[:2], strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-6 * np.abs(expected).max())


@pytest.mark.parametrize("direct", [False, True])
@pytest.mark.parametrize("kind", SIZES)
def test_columns_against_finite_differences(scenario, kind, direct):
    # The pilots' phases are taken off Y and its noise alike, so their columns are derivatives only without noise.
    fit = random_fit(scenario, SIZES, direct, noise=0)
    probe = complex_normal(np.random.default_rng(1), *fit.residual.shape)
    probe -= direct * probe.mean(axis=-1, keepdims=True)
    found = matched(fit, fit.blocks[kind.name].columns(fit), probe)
    np.testing.assert_allclose(found, block_slopes(fit, kind).conj() @ probe.ravel(), atol=1e-6)


@pytest.mark.parametrize("direct", [False, True])
def test_the_gram_matrix_of_each_pair_of_blocks(scenario, direct):
    fit = random_fit(scenario, SIZES, direct, noise=0)
    rows = {kind: block_slopes(fit, kind) for kind in SIZES}
    for left, right in product(SIZES, repeat=2):
        parts = list(fit.parts(singly=True)) if Diffuse in (left, right) else [fit]
        grams = [gram(part, *(fit.blocks[kind.name].columns(part) for kind in (left, right))) for part in parts]
        found = block_diag(*grams) if left is right else np.concatenate(grams, axis=int(right is Diffuse))
        np.testing.assert_allclose(found, rows[left].conj() @ rows[right].T, atol=1e-5, err_msg=f"{left}, {right}")


@pytest.mark.parametrize("kind", [kind for kind in SIZES if kind is not Diffuse])
def test_the_gradient_of_the_cost_under_noise(scenario, kind):
    fit = random_fit(scenario, SIZES)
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
def test_eliminating_the_blocks_equals_one_dense_solve(scenario, kinds, direct):
    fit = random_fit(scenario, kinds, direct)
    hessian, descent, places = dense_equations(fit, kinds)
    step, size = np.linalg.solve(hessian, descent), len(fit.live)

    joint = Joint(fit)
    np.testing.assert_allclose(np.linalg.solve(joint.hessian, joint.descent), step[:size], rtol=1e-4, atol=1e-5)
    moved = joint.conditions(step[:size], 1).blocks
    variances = np.r_[np.zeros(size), np.linalg.inv(hessian[size:, size:]).diagonal()]
    for name, parts in places.items():
        expected = sum(unit * step[part] for unit, part in zip((1, 1j), parts, strict=False))
        np.testing.assert_allclose(moved[name].values - fit.blocks[name].values, expected, atol=1e-5)
        np.testing.assert_allclose(moved[name].posterior, sum(variances[part] for part in parts), rtol=1e-4)


@pytest.mark.parametrize("own_kinds", [([], []), ([Diffuse], [], [PhaseNoise, Drift, Diffuse])])
def test_eliminating_the_users_equals_one_dense_solve(scenario, own_kinds):
    link = random_fit(scenario).link
    fits = [
        sharing(
            random_fit(scenario, kinds, user == 2, 0.2 * user, user_paths=user, link=link, seed=user),
            len(own_kinds),
            (),
        )
        for user, kinds in enumerate(own_kinds, 1)
    ]
    own = [dense_equations(fit, kinds, link_prior=False) for fit, kinds in zip(fits, own_kinds, strict=True)]
    (precisions, offsets), size = path_priors(link), link.values.size
    ends = np.cumsum([size, *(len(one[1]) - size for one in own)])
    hessian, descent = np.zeros((ends[-1], ends[-1])), np.zeros(ends[-1])
    hessian[:size, :size], descent[:size] = np.diag(precisions), -precisions * offsets
    for user, (more_hessian, more_descent, _) in enumerate(own):
        places = np.r_[:size, ends[user] : ends[user + 1]]
        hessian[np.ix_(places, places)] += more_hessian
        descent[places] += more_descent
    step = np.linalg.solve(hessian, descent)

    arrow = SchurSystem(Group(tuple(fits)))
    reduced, pull = arrow.reduced(0)
    np.testing.assert_allclose(reduced, np.linalg.inv(np.linalg.inv(hessian)[:size, :size]), rtol=1e-3, atol=2e-3)
    np.testing.assert_allclose(pull, reduced @ step[:size], rtol=1e-3, atol=2e-3)
    moved = arrow.moved(link.moved(step[:size]), step[:size], 0, 1)
    for first, before, after in zip(ends[:-1], fits, moved.fits, strict=True):
        change = (after.user.values - before.user.values).ravel()
        np.testing.assert_allclose(change, step[first : first + len(change)], atol=1e-4)
