"""The derivatives in the paths and in the nuisances, against finite differences of a dense model."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.linalg import block_diag

from hybridris.analysis.sample import observe
from hybridris.channel.paths import draw_complex_normal
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.estimators.gridless.effects import wavefront
from hybridris.estimators.gridless.effects.bs_errors import BsGains, BsPhases
from hybridris.estimators.gridless.effects.diffuse import Diffuse
from hybridris.estimators.gridless.effects.direct import Direct
from hybridris.estimators.gridless.effects.drift import Drift
from hybridris.estimators.gridless.effects.near_field import make_sphere
from hybridris.estimators.gridless.effects.phase_noise import PhaseNoise
from hybridris.estimators.gridless.effects.ris_errors import RisPhases
from hybridris.estimators.gridless.model import forward
from hybridris.estimators.gridless.model.band import make_band
from hybridris.estimators.gridless.model.fit import Fit, UserFit
from hybridris.estimators.gridless.model.forward import compute_gram, correlate
from hybridris.estimators.gridless.model.nuisance import Conditions
from hybridris.estimators.gridless.model.paths import PathSet
from hybridris.estimators.gridless.model.problem import Problem, Training
from hybridris.estimators.gridless.search.prepare import make_empty, make_user_data
from hybridris.estimators.gridless.solver import FAINT_RIDGE, Equations, WaldTest

SCENARIO = Scenario(carrier_hz=28e9, ris_shape=(4, 3), bs_shape=(3, 2), pilots=10, distance_m=(0.2, 1))
SIZES = {BsPhases: 6, BsGains: 6, RisPhases: 12, PhaseNoise: 10, Drift: 1, Diffuse: 12}
STEP = 1e-5


@pytest.fixture(params=[None, (25e9, 29e9, 34.5e9)], ids=["narrow", "uneven"])
def scenario(request):
    return replace(SCENARIO, frequencies_hz=request.param)


def random_fit(scenario, kinds=(), direct=False, noise=0.3, *, bent=False, user_paths=2, link=None, shared=(), seed=0):
    """Random paths and nuisances, on a Y that follows them up to ``noise``."""
    rng, realization, count = np.random.default_rng(seed), draw_realization(scenario, seed, 0), scenario.band_size
    data = make_user_data(observe(scenario, realization), make_band(scenario.band_hz, scenario.carrier_hz))
    empty = make_empty(Problem(), data)
    if bent:
        empty = wavefront.add_terms(empty, dict.fromkeys(wavefront.LINK_TERMS | wavefront.USER_TERMS, 0.1))
        empty = empty.with_paths(user=empty.user.paths.with_terms(make_sphere(scenario.surface, 1)))
    drawn, user = (
        PathSet(layout, 0.3 * rng.standard_normal((paths, layout.width))).with_gains(draw_complex_normal(rng, paths))
        for layout, paths in ((empty.link.layout, 2), (empty.user.paths.layout, user_paths))
    )
    link, nuisances = link or drawn, list(shared)
    for kind in kinds:
        values = draw_complex_normal(rng, count * SIZES[kind]) if kind is Diffuse else rng.standard_normal(SIZES[kind])
        nuisances.append(kind(0.2 * values, rng.uniform(0.02, 0.08, len(values))))
    values = {type(one): one.values for one in nuisances}
    received = dense(link, user, values, realization.training, direct * draw_complex_normal(rng, count, 6))
    data = replace(
        data,
        received=received + noise * draw_complex_normal(rng, count, 6, 10),
        training=Training(realization.training),
    )
    return Fit(Problem(), [UserFit(link, user, Conditions(data, nuisances + [Direct.at_zero()] * direct))])


def waves_of(paths, aperture, scale):
    """Only the phase follows the frequency. The delay goes with the RIS."""
    exponent, delay = paths.compute_exponent(aperture), paths.layout.delay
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


def shift(fit, kind, step):
    nuisance = fit.nuisances[kind.name]
    return fit.with_nuisances(replace(nuisance, values=nuisance.values + step))


def move(fit, step):
    size = fit.link.values.size
    return fit.with_paths(fit.link.move(step[:size]), fit.user.paths.move(step[size:]))


def slopes(moved, steps):
    """The derivatives of what the model explains of Y, one row for each step."""
    rows = [(moved(-STEP * one).user.residual - moved(STEP * one).user.residual).ravel() for one in steps]
    return np.array(rows) / (2 * STEP)


def nuisance_slopes(fit, kind, unit=1):
    return slopes(lambda step: shift(fit, kind, step), unit * np.eye(len(fit.nuisances[kind.name].values)))


def path_priors(paths):
    return np.tile(paths.layout.precisions, len(paths)), (paths.values - paths.layout.means).ravel()


def dense_equations(fit, kinds=(), link_prior=True):
    """The Hessian and the negative gradient in [link, user, each nuisance], and the places of each nuisance's parts."""
    user = fit.user
    noiseless = replace(fit.data, received=user.expected * fit.data.received / user.conditions.derotated)
    clean = Fit(fit.problem, [UserFit(fit.link, user.paths, Conditions(noiseless, fit.nuisances.values()))])
    size = fit.link.values.size + user.paths.values.size
    rows, places = [slopes(lambda step: move(clean, step), np.eye(size))], {}
    priors, offsets = map(list, zip(path_priors(fit.link), path_priors(user.paths), strict=True))
    priors[0] *= link_prior
    for kind in kinds:
        nuisance = fit.nuisances[kind.name]
        for unit in (1, 1j)[: nuisance.weight]:
            places.setdefault(kind.name, []).append(sum(map(len, rows)) + np.arange(len(nuisance.values)))
            rows.append(nuisance_slopes(clean, kind, unit))
            priors.append(nuisance.weight / nuisance.variances * (link_prior or not nuisance.hardware))
            offsets.append((nuisance.values / unit).real)
    jacobian, priors = np.vstack(rows), np.concatenate(priors)
    hessian = 2 / user.noise * (jacobian.conj() @ jacobian.T).real + np.diag(priors)
    hessian[:size, :size] += FAINT_RIDGE * np.eye(size)
    neg_gradient = 2 / user.noise * (jacobian.conj() @ user.residual.ravel()).real - priors * np.concatenate(offsets)
    return hessian, neg_gradient, places


@pytest.mark.parametrize("direct", [False, True])
def test_the_nuisances_explain_the_dense_model(scenario, direct):
    fit = random_fit(scenario, SIZES, direct, noise=0, bent=True)
    assert np.abs(fit.user.residual).max() < 1e-12
    for name in fit.nuisances:
        assert np.abs(fit.with_nuisances(without=[name]).user.residual).max() > 1e-2


@pytest.mark.parametrize("bent", [False, True])
@pytest.mark.parametrize(("kinds", "user_paths"), [((), 1), ((), 4), (SIZES, 2)])
def test_the_equations_of_the_paths(scenario, monkeypatch, kinds, user_paths, bent):
    monkeypatch.setattr(forward, "PART_ENTRIES", 2 * 12**2)  # two subcarriers at a time
    fit = random_fit(scenario, kinds, bool(kinds), bent=bent, user_paths=user_paths)
    equations = Equations(fit, hold_nuisances=True)
    for found, expected in zip((equations.hessian, equations.neg_gradient), dense_equations(fit)[:2], strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-6 * np.abs(expected).max())


def test_the_gradient_of_the_cost_in_the_paths(scenario):
    fit = random_fit(scenario, bent=True)
    steps = 1e-6 * np.eye(fit.link.values.size + fit.user.paths.values.size)
    numeric = [(move(fit, -step).cost - move(fit, step).cost) / 2e-6 for step in steps]
    np.testing.assert_allclose(Equations(fit).neg_gradient, numeric, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("direct", [False, True])
@pytest.mark.parametrize("kind", SIZES)
def test_columns_against_finite_differences(scenario, kind, direct):
    # The pilots' phases are taken off Y and its noise alike, so their columns are derivatives only without noise.
    fit = random_fit(scenario, SIZES, direct, noise=0)
    probe = draw_complex_normal(np.random.default_rng(1), *fit.user.residual.shape)
    probe -= direct * probe.mean(axis=-1, keepdims=True)
    found = correlate(fit.user, fit.nuisances[kind.name].make_columns(fit.user), probe)
    np.testing.assert_allclose(found, nuisance_slopes(fit, kind).conj() @ probe.ravel(), atol=1e-6)


@pytest.mark.parametrize("direct", [False, True])
def test_the_gram_matrix_of_each_pair_of_nuisances(scenario, direct):
    fit = random_fit(scenario, SIZES, direct, noise=0)
    rows = {kind: nuisance_slopes(fit, kind) for kind in SIZES}
    for left, right in product(SIZES, repeat=2):
        parts = list(fit.user.split(singly=True)) if Diffuse in (left, right) else [fit.user]
        grams = [
            compute_gram(part, *(fit.nuisances[kind.name].make_columns(part) for kind in (left, right)))
            for part in parts
        ]
        found = block_diag(*grams) if left is right else np.concatenate(grams, axis=int(right is Diffuse))
        np.testing.assert_allclose(found, rows[left].conj() @ rows[right].T, atol=1e-5, err_msg=f"{left}, {right}")


@pytest.mark.parametrize("kind", [kind for kind in SIZES if kind is not Diffuse])
def test_the_gradient_of_the_cost_under_noise(scenario, kind):
    fit = random_fit(scenario, SIZES)
    user, nuisance, steps = fit.user, fit.nuisances[kind.name], STEP * np.eye(SIZES[kind])
    numeric = [(shift(fit, kind, step).cost - shift(fit, kind, -step).cost) / (2 * STEP) for step in steps]
    gradient = nuisance.values / nuisance.variances - 2 * correlate(user, nuisance.make_columns(user)).real / user.noise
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
def test_eliminating_the_nuisances_equals_one_dense_solve(scenario, kinds, direct):
    fit = random_fit(scenario, kinds, direct)
    hessian, neg_gradient, places = dense_equations(fit, kinds)
    step, equations = np.linalg.solve(hessian, neg_gradient), Equations(fit)
    size = len(equations.neg_gradient)

    np.testing.assert_allclose(equations.solve(damping=0), step[:size], rtol=1e-4, atol=1e-5)
    moved = equations.move(step[:size]).nuisances
    variances = np.r_[np.zeros(size), np.linalg.inv(hessian[size:, size:]).diagonal()]
    for name, parts in places.items():
        expected = sum(unit * step[part] for unit, part in zip((1, 1j), parts, strict=False))
        np.testing.assert_allclose(moved[name].values - fit.nuisances[name].values, expected, atol=1e-5)
        np.testing.assert_allclose(moved[name].posterior, sum(variances[part] for part in parts), rtol=1e-4)


@pytest.mark.parametrize("hardware", [[], [BsPhases, RisPhases]])
@pytest.mark.parametrize("own_kinds", [([], []), ([Diffuse], [], [PhaseNoise, Drift, Diffuse])])
def test_eliminating_the_users_equals_one_dense_solve(scenario, own_kinds, hardware):
    first = random_fit(scenario, hardware)
    link, shared = first.link, first.hardware
    fits = [
        random_fit(scenario, kinds, user == 2, 0.2 * user, user_paths=user, link=link, shared=shared, seed=user)
        for user, kinds in enumerate(own_kinds, 1)
    ]
    # The dense system is in [the link, the hardware, each user's paths and own nuisances].
    (precisions, offsets), size = path_priors(link), link.values.size
    precisions = np.concatenate([precisions, *(1 / one.variances for one in shared)])
    offsets, common = np.concatenate([offsets, *(one.values for one in shared)]), len(precisions)
    hessian, neg_gradient, firsts = np.diag(precisions), -precisions * offsets, []
    for fit, kinds in zip(fits, own_kinds, strict=True):
        more_hessian, more_neg_gradient, _ = dense_equations(fit, hardware + kinds, link_prior=False)
        firsts.append(start := len(neg_gradient))
        middle, end = start + fit.user.paths.values.size, start + len(more_neg_gradient) - common
        hessian, neg_gradient = np.pad(hessian, (0, end - start)), np.pad(neg_gradient, (0, end - start))
        places = np.r_[:size, start:middle, size:common, middle:end]
        hessian[np.ix_(places, places)] += more_hessian
        neg_gradient[places] += more_neg_gradient
    step = np.linalg.solve(hessian, neg_gradient)

    equations = Equations(Fit(Problem(), [fit.user for fit in fits]), user_damping=0)
    marginal = np.linalg.inv(np.linalg.inv(hessian)[:size, :size])
    np.testing.assert_allclose(equations.hessian, marginal, rtol=1e-3, atol=2e-3)
    np.testing.assert_allclose(equations.neg_gradient, marginal @ step[:size], rtol=1e-3, atol=2e-3)
    moved = equations.move(step[:size])
    changes = [after.values - before.values for before, after in zip(shared, moved.hardware, strict=True)]
    np.testing.assert_allclose(np.concatenate([[], *changes]), step[size:common], atol=1e-4)
    for start, before, after in zip(firsts, fits, moved.users, strict=True):
        change = (after.paths.values - before.user.paths.values).ravel()
        np.testing.assert_allclose(change, step[start : start + len(change)], atol=1e-4)


def test_the_wald_statistic_is_the_rise_of_the_quadratic_cost_without_the_path(scenario):
    fit = random_fit(scenario, user_paths=3)
    equations, width = Equations(fit), fit.user.paths.layout.width
    equations.pin_gauge()
    hessian, neg_gradient, test = equations.hessian, equations.neg_gradient, WaldTest(equations)

    def find_least_cost(absent):
        """The gains of the absent user paths go to zero, and their other parameters stay."""
        step, held = np.zeros(len(neg_gradient)), np.zeros(len(neg_gradient), bool)
        for path in absent:
            first = fit.link.values.size + path * width
            step[first : first + 2], held[first : first + width] = -fit.user.paths.values[path, :2], True
        step[~held] = np.linalg.solve(hessian[~held][:, ~held], (neg_gradient - hessian @ step)[~held])
        return step @ hessian @ step / 2 - step @ neg_gradient

    expected = [find_least_cost([path]) - find_least_cost([]) for path in range(3)]
    np.testing.assert_allclose(test.measure(np.arange(5) >= 2)[2:], expected, rtol=1e-3)
    test.drop(2)
    expected = [find_least_cost([0, path]) - find_least_cost([0]) for path in (1, 2)]
    np.testing.assert_allclose(test.measure(np.arange(5) >= 3)[3:], expected, rtol=1e-3)
