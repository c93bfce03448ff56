"""A small scenario with each impairment, which the tests of the simulator, the bound and the commands share."""

from dataclasses import replace

import numpy as np

from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario

BASE = Scenario(carrier_hz=28e9, ris_shape=(32, 1), antennas=12, pilots=20, snr_db=10)
# Each key with a size, and the field of a realization that it sets.
KEYS = {
    "direct_db": (10, "direct"),
    "bs_error_deg": (5, "antenna_errors"),
    "bs_error_db": (0.5, "antenna_errors"),
    "ris_error_deg": (10, "element_errors"),
    "phase_noise_deg": (10, "pilot_errors"),
    "drift_turns": (0.2, "pilot_errors"),
    "diffuse_db": (-10, "diffuse"),
    "visible": (0.25, None),
    "spread": (0.02, None),
}
BOUNDED = {key: size for key, (size, field) in KEYS.items() if field}


def draw(**keys):
    return draw_realization(replace(BASE, **keys), 5, 1)


def ratio_db(above, below):
    return 20 * np.log10(np.linalg.norm(above) / np.linalg.norm(below))
