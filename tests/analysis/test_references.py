from dataclasses import replace

import numpy as np
import pytest

import hybridris
from hybridris.analysis.metrics import nmse
from hybridris.analysis.references import oracle_ls
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.checks import InputError

SMALL = Scenario(ris_shape=(8, 4), antennas=8, pilots=12, bs_paths=2, user_paths=3)
JOINT = {"subcarriers": 3, "bandwidth_hz": 1e10, "served_users": 2, "own_training": True}
REAL = {"direct_db": 0, "bs_error_deg": 30, "bs_error_db": 2, "ris_error_deg": 30, "phase_noise_deg": 20}


@pytest.mark.parametrize("keys", [{}, JOINT], ids=["narrowband", "joint"])
def test_the_oracle_is_the_dense_solution(keys):
    scenario = replace(SMALL, **keys)
    block = draw_realization(scenario, 0, 0)
    user, surface = block.by_user()[-1], scenario.surface
    pairs = [(replace(user.link, gains=a), replace(user.user, gains=b)) for a in np.eye(2) for b in np.eye(3)]
    atoms = np.array(
        [
            [link.channel(surface, scenario.bs, tone) * paths.channel(surface, tone=tone) for tone in scenario.tones]
            for link, paths in pairs
        ]
    )
    gains = np.linalg.lstsq((atoms @ user.training).reshape(6, -1).T, user.received.ravel())[0]
    found = oracle_ls(block, scenario).reshape(-1, *atoms.shape[1:])[-1]
    np.testing.assert_allclose(found, np.tensordot(gains, atoms, 1), atol=1e-10)


@pytest.mark.parametrize(
    "keys", [{}, JOINT, {"bs_shape": (4, 2), "drift_turns": 0.3}, {"fixed_bs_cosines": (0.5, 0.5)}]
)
def test_the_oracle_is_exact_on_a_real_link_without_noise(keys):
    scenario = replace(SMALL, snr_db=200, **REAL, **keys)
    block = draw_realization(scenario, 0, 0)
    assert nmse(oracle_ls(block, scenario), block.channel) < 1e-18


@pytest.mark.parametrize("name", ["oracle_ls", "crb"])
def test_a_reference_is_no_estimator(small, name):
    with pytest.raises(InputError, match="sweeps only"):
        hybridris.estimate(small["Y"], small["Gamma"], carrier_hz=28e9, ris_shape=(8, 4), method=name)
