"""Each impairment follows the model, and leaves the other draws as they are."""

from dataclasses import replace

import numpy as np
import pytest

from hybridris.channel.realization import draw_realization
from tests.channel.impaired import BASE, BOUNDED, KEYS, draw, ratio_db

DRAWS = ("antenna_errors", "element_errors", "pilot_errors", "direct", "diffuse")


def unit_noise(drawn):
    """What the model's equation leaves of Y, over σ."""
    direct = 0 if drawn.direct is None else np.outer(drawn.direct, np.ones(drawn.training.shape[1]))
    signal = (drawn.channel @ drawn.training + direct) @ np.diag(drawn.pilot_errors)
    return (drawn.received - signal) / np.sqrt(drawn.noise_power)


@pytest.mark.parametrize("key", KEYS)
def test_a_key_leaves_the_other_draws_as_they_were(key):
    size, own = KEYS[key]
    plain, drawn = draw(), draw(**{key: size})
    assert not np.allclose(drawn.received, plain.received)
    changed = [name for name in DRAWS if not np.array_equal(getattr(drawn, name), getattr(plain, name))]
    assert changed == ([own] if own else [])
    np.testing.assert_array_equal(drawn.training, plain.training)
    np.testing.assert_equal([vars(drawn.ris_bs), vars(drawn.user_paths)], [vars(plain.ris_bs), vars(plain.user_paths)])
    np.testing.assert_allclose(unit_noise(drawn), unit_noise(plain), atol=1e-10)


def test_a_taper_is_gaussian_and_faulty_elements_reflect_nothing():
    plain, tapered, faulty = draw(), draw(taper_db=12), draw(faulty_elements=3)
    levels_db = 20 * np.log10(np.abs(tapered.channel / plain.channel))[0]
    np.testing.assert_allclose(np.diff(levels_db), np.diff(-12 * ((np.arange(32) - 15.5) / 16) ** 2), atol=1e-9)
    assert np.mean(np.abs(tapered.element_errors) ** 2) == pytest.approx(1)
    is_dead = ~faulty.channel.any(axis=0)
    assert is_dead.sum() == 3
    np.testing.assert_array_equal(faulty.channel[:, ~is_dead], plain.channel[:, ~is_dead])
    assert not draw(faulty_elements=5).channel[:, is_dead].any()
    np.testing.assert_allclose(unit_noise(faulty), unit_noise(plain), atol=1e-10)
    with pytest.raises(ValueError, match="At least one must work"):
        draw(faulty_elements=32)


def test_a_planar_bs_and_an_assumed_distance_leave_them_too():
    plain, planar = draw(), draw(bs_shape=(4, 3))
    np.testing.assert_array_equal(planar.ris_bs.bs_cosines[:, 0], plain.ris_bs.bs_cosines)
    np.testing.assert_equal(vars(planar.user_paths), vars(plain.user_paths))
    np.testing.assert_allclose(unit_noise(planar), unit_noise(plain), atol=1e-10)
    np.testing.assert_array_equal(draw(told_distance_m=(1, 2)).received, plain.received)


def test_a_realization_follows_the_equation_of_the_model():
    drawn = draw(bs_shape=(4, 3), snr_db=250, **BOUNDED)
    link, paths = drawn.ris_bs, drawn.user_paths.compute_channel(BASE.surface)
    along_z, along_y = np.divmod(np.arange(12), 4)
    ris_to_bs = sum(
        gain * np.outer(np.exp(1j * np.pi * (along_y * y + along_z * z)), np.exp(-1j * np.pi * np.arange(32) * u))
        for gain, (y, z), u in zip(link.gains, link.bs_cosines, link.directions[:, 0], strict=True)
    ) / np.sqrt(BASE.bs_paths)
    channel = np.diag(drawn.antenna_errors) @ ris_to_bs @ np.diag((paths + drawn.diffuse) * drawn.element_errors)
    cascade, direct = channel @ drawn.training, np.outer(drawn.direct, np.ones(20))
    np.testing.assert_allclose(drawn.channel, channel, atol=1e-10)
    np.testing.assert_allclose(drawn.received, (cascade + direct) @ np.diag(drawn.pilot_errors), atol=1e-9)
    assert ratio_db(direct, cascade) == pytest.approx(10)
    assert ratio_db(drawn.diffuse, paths) == pytest.approx(-10)
    assert 10 * np.log10(np.mean(np.abs(cascade) ** 2) / drawn.noise_power) == pytest.approx(250)


def test_errors_have_the_sizes_that_their_keys_state():
    drawn = draw(antennas=400, ris_shape=(400, 1), pilots=400, **BOUNDED | {"ris_error_deg": 20})
    steadied = drawn.pilot_errors * np.exp(-2j * np.pi * 0.2 * np.arange(400) / 400)
    phases = [np.angle(errors, deg=True).std() for errors in (drawn.antenna_errors, drawn.element_errors, steadied)]
    assert phases == pytest.approx([5, 20, 10], rel=0.12)
    assert np.std(20 * np.log10(np.abs(drawn.antenna_errors))) == pytest.approx(0.5, rel=0.12)


def test_an_earlier_block_shares_the_hardware_alone():
    scenario = replace(BASE, **BOUNDED)
    now, earlier = (draw_realization(scenario, 5, 1, age=age) for age in (0, 1))
    shared = [name for name in DRAWS if np.allclose(getattr(now, name), getattr(earlier, name))]
    assert shared == ["antenna_errors", "element_errors"]
