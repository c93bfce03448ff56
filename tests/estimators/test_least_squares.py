import numpy as np
import pytest

import hybridris

pytestmark = pytest.mark.filterwarnings("ignore::hybridris.EstimationWarning")


def gaussian(seed, *shape):
    return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j]


def run(received, training, **given):
    return hybridris.estimate(
        received, training, method="ls", carrier_hz=28e9, ris_shape=(training.shape[-2], 1), **given
    )


@pytest.mark.parametrize(("pilots", "rank"), [(10, 10), (16, 16), (30, 16), (30, 7)])
def test_ls_equals_lstsq_and_warns_when_it_cannot_see_all(pilots, rank):
    training, received = gaussian(0, 16, rank) @ gaussian(1, rank, pilots), gaussian(2, 6, pilots)
    result = run(received, training)
    np.testing.assert_allclose(result.channel, np.linalg.lstsq(training.T, received.T)[0].T, atol=1e-10)
    assert any("needs 16 independent pilots" in text for text in result.warnings) == (rank < 16)


def test_ls_measures_the_noise_on_users_and_subcarriers():
    truth, training = gaussian(0, 2, 3, 6, 8), gaussian(1, 2, 8, 60)
    received = truth @ training[:, None] + 0.01 * gaussian(2, 2, 3, 6, 60)
    result = run(received, training, frequencies_hz=[27.9e9, 28e9, 28.1e9])
    np.testing.assert_allclose(result.channel, truth, atol=0.01)
    assert result.noise_power == pytest.approx(2e-4, rel=0.1)


@pytest.mark.usefixtures("unrendered")
def test_ls_at_the_command_line_saves_a_link_that_others_can_start_from(cli, small):
    np.savez("in.npz", **small)
    assert cli("estimate", "in.npz", "--method", "ls", "--track", "--plot", "--save-link", "link.npz").status == 0
    assert cli("estimate", "in.npz", "--method", "p_nomp", "--link", "link.npz").status == 0
