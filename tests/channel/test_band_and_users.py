"""Several subcarriers and users in the simulator and the bound."""

from dataclasses import replace

import numpy as np
import pytest

import hybridris
from hybridris.analysis.bounds import cramer_rao
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario

NARROW = Scenario(
    carrier_hz=28e9, ris_shape=(8, 1), antennas=4, pilots=10, bs_paths=2, user_paths=1, distance_m=(0.1, 0.2)
)
WIDE = replace(NARROW, frequencies_hz=(26e9, 27.5e9, 30e9), served_users=2, own_training=True)
ERRORS = {"bs_error_deg": 5, "bs_error_db": 0.5, "ris_error_deg": 10, "phase_noise_deg": 10, "drift_turns": 0.2}
REAL = {**ERRORS, "direct_db": 10, "diffuse_db": -10, "visible": 0.5, "spread": 0.02}


def cascade(link, user, frequency):
    """G on a line of 4 antennas and 8 elements, written out from the lengths of the paths."""
    offset, metres = frequency - 28e9, 3e8 / 28e9 / 2
    wavenumber, antennas, elements = 2 * np.pi * frequency / 3e8, metres * np.arange(4)[:, None], metres * np.arange(8)
    ris_to_bs = sum(
        gain * np.exp(-2j * np.pi * offset * delay + 1j * wavenumber * (antennas * cosine - elements * direction))
        for gain, cosine, direction, delay in link
    )
    to_ris = sum(
        gain
        * np.exp(
            -2j * np.pi * offset * delay + 1j * wavenumber * (r - np.hypot(r * u - elements, r * (1 - u**2) ** 0.5))
        )
        for gain, u, r, delay in user
    )
    return ris_to_bs * to_ris / np.sqrt(len(link) * len(user))


def tables(block):
    """A row a path: the link's (gain, cosine, direction, delay), each user's (gain, direction, distance, delay)."""

    def table(paths, *columns):
        return np.column_stack([paths.gains, *columns, 0 * columns[0] if paths.delays_s is None else paths.delays_s])

    users = [table(one.user, one.user.directions[:, 0], one.user.distances) for one in block.by_user()]
    return table(block.link, block.link.bs_cosines, block.link.directions[:, 0]), users


def rows(table):
    return [(gain, *rest) for gain, rest in zip(table[:, 0], table[:, 1:].real, strict=True)]


def test_a_block_follows_the_equation_of_the_model():
    block = draw_realization(replace(WIDE, snr_db=250, direct_db=10, **ERRORS), 1, 2)
    link, users = tables(block)
    hardware = np.outer(block.antenna_errors, block.element_errors)
    frequencies = [*WIDE.band_hz, 29e9]
    channel = np.array([[hardware * cascade(rows(link), rows(user), f) for f in frequencies] for user in users])
    np.testing.assert_allclose(block.channel, channel[:, :3], atol=1e-10)
    np.testing.assert_allclose(block.at(29e9), channel[:, 3], atol=1e-10)
    signal = channel[:, :3] @ block.training[:, None]
    received = (signal + block.direct[..., None]) * block.pilot_errors[:, None, None]
    np.testing.assert_allclose(block.received, received, atol=1e-9)
    powers = np.mean(np.abs(signal) ** 2, axis=(1, 2, 3))
    np.testing.assert_allclose([one.noise_power for one in block.by_user()], 1e-25 * powers)
    np.testing.assert_allclose(np.mean(np.abs(block.direct) ** 2, axis=(1, 2)), 10 * powers)


def test_even_subcarriers_and_their_delays():
    scenario = replace(NARROW, subcarriers=4, bandwidth_hz=4e9, bs_paths=500)
    np.testing.assert_allclose(scenario.band_hz, [26.5e9, 27.5e9, 28.5e9, 29.5e9])
    delays = draw_realization(scenario, 0, 0).link.delays_s
    np.testing.assert_allclose(np.quantile(delays, [0, 0.5, 1]) / 0.25e-9, [0, 0.5, 1], atol=0.05)


def test_more_users_extend_fewer_and_the_carrier_is_the_narrowband_channel():
    real = replace(WIDE, users=2, pcr_db=-10, **REAL)
    one, two, three = (draw_realization(replace(real, served_users=count), 1, 2) for count in (1, 2, 3))
    np.testing.assert_array_equal(three.received[:2], two.received)
    np.testing.assert_array_equal(two.received[0], one.received)
    np.testing.assert_allclose(two.at(WIDE.band_hz), two.channel)
    assert two.diffuse.shape == (2, 3, 8) and not np.allclose(two.diffuse[:, 0], two.diffuse[:, 1])
    keys = REAL | {"diffuse_db": None}
    narrow, wide = (draw_realization(replace(scenario, **keys), 1, 2) for scenario in (NARROW, WIDE))
    np.testing.assert_allclose(wide.at(28e9)[0], narrow.channel)


def test_an_earlier_block_keeps_the_delays_of_the_link_alone():
    now, earlier = (draw_realization(WIDE, 1, 2, age=age) for age in (0, 1))
    np.testing.assert_array_equal(now.link.delays_s, earlier.link.delays_s)
    assert not np.allclose(now.user.delays_s, earlier.user.delays_s, atol=0)


def test_nmse_counts_a_weak_user_as_much_as_a_strong_one():
    truth = np.array([[1.0, 1.0], [1e-3, 1e-3]])
    assert hybridris.nmse(truth * [[1], [0]], truth, users=True) == pytest.approx(0.5)
    with pytest.raises(ValueError, match="user 1 is all zeros"):
        hybridris.nmse(truth, truth * [[1], [0]], users=True)


def dense_bound(block, scenario):
    """From finite differences of the whole model, with one Fisher matrix over every unknown."""
    (link, users), count, band = (
        tables(block),
        scenario.served_users,
        [28e9] if not scenario.wideband else scenario.band_hz,
    )
    white = 0 if block.diffuse is None else block.diffuse
    scattered = np.sqrt(np.mean(np.abs(np.atleast_1d(white)) ** 2, axis=-1, keepdims=True) / 2)
    priors = {"link": np.full((2, 5), np.inf), "users": np.full((count, 1, 5), np.inf)}
    for key, deviations in {
        "bs_error_deg": np.full(4, scenario.bs_error_deg),
        "bs_error_db": np.full(4, scenario.bs_error_db),
        "ris_error_deg": np.full(8, scenario.ris_error_deg),
        "phase_noise_deg": np.full((count, 1, 1, 10), scenario.phase_noise_deg),
        "drift_turns": np.full((count, 1, 1, 1), np.inf),
        "direct_db": np.full((count, len(band), 4, 2), np.inf),
        "diffuse_db": scattered * np.ones((count, 16)),
    }.items():
        priors |= {key: deviations} if scenario.active(key) else {}
    ends = np.cumsum([one.size for one in priors.values()])
    direct = 0 if block.direct is None else block.direct.reshape(count, len(band), 4, 1)

    def moved(table, step):
        return rows(table + np.column_stack([step[:, 0] + 1j * step[:, 1], step[:, 2:] * [1, 1, 1e-10]]))

    def model(step):
        parts = {key: part.reshape(priors[key].shape) for key, part in zip(priors, np.split(step, ends), strict=False)}
        paths = moved(link, parts["link"])
        g = np.array(
            [[cascade(paths, moved(*own), f) for f in band] for own in zip(users, parts["users"], strict=True)]
        )
        if "diffuse_db" in parts:
            ris_to_bs = cascade(paths, [(1, 0, 1e9, 0)], 28e9)  # lit evenly, from far away
            g = g + ris_to_bs * (white + parts["diffuse_db"].view(complex))[:, None, None]
        turn = {key: np.exp(1j * np.radians(parts.get(key, 0))) for key in ERRORS}
        antennas = block.antenna_errors * turn["bs_error_deg"] * 10 ** (parts.get("bs_error_db", 0) / 20)
        g = g * np.outer(antennas, block.element_errors * turn["ris_error_deg"])
        d = direct + (parts["direct_db"].view(complex) if "direct_db" in parts else 0)
        phases = turn["phase_noise_deg"] * np.exp(1j * parts.get("drift_turns", 0) * np.arange(10))
        y = (g @ block.training.reshape(-1, 1, 8, 10) + d) * phases
        sigmas = np.sqrt([one.noise_power / 2 for one in block.by_user()])[:, None]
        norms = np.array([[np.linalg.norm(one.channel)] for one in block.by_user()])
        return np.concatenate([y.reshape(count, -1) / sigmas, g.reshape(count, -1) / norms], axis=None)

    slopes = np.array([(model(step) - model(-step)) / 2e-6 for step in 1e-6 * np.eye(ends[-1])])
    of_y, of_g = ((part.conj() @ part.T).real for part in np.split(slopes, [block.received.size], axis=1))
    fisher = of_y + np.diag(np.concatenate([*priors.values()], axis=None) ** -2.0)
    return np.trace(np.linalg.pinv(fisher, 1e-13, hermitian=True) @ of_g) / count


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"served_users": 1},
        {"frequencies_hz": None, "served_users": 3, "own_training": False},
        {**ERRORS, "direct_db": 10},
        {**ERRORS, "direct_db": 10, "diffuse_db": -10, "frequencies_hz": None},
    ],
    ids=["both", "band", "users", "real_link", "diffuse_users"],
)
def test_the_bound_against_finite_differences(keys):
    scenario = replace(WIDE, **keys)
    block = draw_realization(scenario, 5, 1)
    assert cramer_rao(block, scenario) == pytest.approx(dense_bound(block, scenario), rel=1e-4)
