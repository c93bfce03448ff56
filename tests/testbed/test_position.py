"""Positions from channels that are written here from the distances between points."""

import numpy as np
import pytest

import hybridris
from hybridris.channel.geometry import Surface, sum_groups
from hybridris.testbed.position import locate_user

CARRIER, BS, USER = 6e9, np.array([1.2, -0.7, 0.2]), np.array([1.6, 0.7, -0.3])


def make_channel(user=USER, shape=(16, 12), spacing=(0.5, 0.4), frequencies=(CARRIER,)):
    z, y = np.indices(shape[::-1]).reshape(2, -1)
    elements = 0.05 * np.column_stack([0 * y, spacing[0] * (y - y.mean()), spacing[1] * (z - z.mean())])
    to_bs, to_user = (np.linalg.norm(elements - end, axis=1) for end in (BS, user))
    return np.exp(-2j * np.pi * np.outer(frequencies, to_bs + to_user) / 3e8)[:, None] / (to_bs * to_user)


def locate(channel, shape=(16, 12), groups=(1, 1), frequencies=(CARRIER,), error_share=1e-7, **keys):
    surface, lines = Surface(shape, CARRIER, (0.5, 0.4)), sum_groups(channel, shape, groups)
    return locate_user(lines, surface, groups, np.array(frequencies), BS, error_share, **keys)


@pytest.mark.parametrize("keys", [{}, {"frequencies": (6.5e9, 5.5e9, 6e9)}, {"groups": (2, 2)}])
def test_an_exact_channel_gives_the_exact_position(keys):
    position = locate(make_channel(frequencies=keys.get("frequencies", (CARRIER,))), **keys)
    np.testing.assert_allclose(position, USER, atol=1e-3)
    assert position.warnings == ()
    assert position.range_m[0] < np.linalg.norm(USER) < position.range_m[1]


def test_the_curvature_tells_a_channel_from_its_conjugate():
    np.testing.assert_allclose(locate(make_channel().conj(), may_be_conjugate=True), USER, atol=1e-3)
    assert "conjugate of the channel" in locate(make_channel().conj()).warnings[-1]


def test_the_expected_error_is_the_bound_for_the_error_of_the_channel():
    channel = make_channel().ravel()
    phases = np.array([np.angle(make_channel(USER + 1e-6 * step).ravel() / channel) / 1e-6 for step in np.eye(3)])
    covariance = np.cov(phases, aweights=np.abs(channel) ** 2, bias=True)  # the common phase is unknown
    bound = np.sqrt(np.trace(np.linalg.inv(2 * covariance / 1e-4)))
    assert locate(make_channel(), error_share=1e-4).error_m == pytest.approx(bound, rel=0.05)


def test_a_far_user_has_a_direction_but_no_range():
    position = locate(make_channel(200 * USER), error_share=1e-4)
    np.testing.assert_allclose(position.direction, USER / np.linalg.norm(USER), atol=1e-3)
    assert position.error_m == position.range_m[1] == np.inf
    assert 5 < position.range_m[0] == pytest.approx(np.linalg.norm(position))
    assert "range cannot be resolved" in position.warnings[0]


@pytest.mark.parametrize(("shape", "groups"), [((32, 1), (1, 1)), ((32, 2), (1, 2))])
def test_one_row_of_control_lines_cannot_resolve_the_height(shape, groups):
    position = locate(make_channel(USER * [1, 1, 0], shape), shape, groups)
    np.testing.assert_allclose(position, USER * [1, 1, 0], atol=5e-3)
    assert position.error_m == np.inf
    assert "z = 0 is assumed" in position.warnings[0]


def test_a_grating_lobe_that_fits_as_well_is_named():
    channel = make_channel(np.array([200, 115, 0]), spacing=(1, 0.4))
    position = locate_user(channel, Surface((16, 12), CARRIER, (1, 0.4)), (1, 1), np.array([CARRIER]), BS, 1e-4)
    assert any("nearly as well" in text for text in position.warnings)


def test_a_channel_without_a_line_of_sight_is_warned_of():
    noise = np.random.default_rng(0).normal(size=(1, 1, 192, 2)) @ [1, 1j]
    assert "One line of sight explains only" in locate(noise).warnings[-1]


def test_an_estimate_locates_in_the_owners_order_and_warns():
    training = np.random.default_rng(0).choice([-1, 1], (192, 200))
    by_column, keys = np.arange(192).reshape(12, 16).T.ravel(), {"spacing": "25x20mm", "element_order": "z"}

    def estimate(user):
        received = make_channel(user)[0][:, by_column] @ training
        received += 0.01 * received.std() * np.random.default_rng(1).normal(size=200)
        return hybridris.estimate(received, training, carrier_hz=CARRIER, ris_shape=(16, 12), method="ls", **keys)

    x, y, z = estimate(USER).locate(BS)
    assert (x, y, z) == pytest.approx(USER, abs=0.05)
    with pytest.warns(hybridris.EstimationWarning, match="range cannot be resolved"):
        estimate(1e4 * USER).locate(BS)
    with pytest.raises(ValueError, match="in front of the RIS"):
        estimate(USER).locate([-1, 0, 0])
