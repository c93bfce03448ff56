import pytest

from hybridris.channel.scenario import Scenario
from hybridris.checks import InputError


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"fixed_bs_cosines": (0.5,)}, "one cosine for each path"),
        ({"pcr_db": 0}, "Set scenario.copilot_users to 2"),
        ({"channels": "f.npz", "users": 2}, "scenario.copilot_users must be 1"),
        ({"channels": "f.npz", "spread": 0.1}, "scenario.spread changes the paths"),
        ({"channels_order": "numpy"}, "scenario.channels_order describes a channel file"),
        ({"channels": "f.npz", "channels_g": "G", "channels_h_ur": "h"}, "scenario.channels_h_ur cannot be used"),
        ({"frequencies_hz": (1e11, 1e11)}, "no frequency twice"),
        ({"subcarriers": 4}, "Set scenario.bandwidth_hz"),
        ({"subcarriers": 4, "bandwidth_hz": 100}, "at least 10 kHz"),
    ],
)
def test_keys_that_do_not_fit_together_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        Scenario(**keys)
