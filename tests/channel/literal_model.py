"""The channel model written out term by term, for the tests of the simulator and of the bound."""

from dataclasses import replace

import numpy as np

from hybridris.channel.scenario import Scenario

NARROW = Scenario(
    carrier_hz=28e9, ris_shape=(8, 1), antennas=4, pilots=10, bs_paths=2, user_paths=1, distance_m=(0.1, 0.2)
)
WIDE = replace(NARROW, frequencies_hz=(26e9, 27.5e9, 30e9), served_users=2, own_training=True)
ERRORS = {"bs_error_deg": 5, "bs_error_db": 0.5, "ris_error_deg": 10, "phase_noise_deg": 10, "drift_turns": 0.2}


def compute_cascade(ris_bs, user, frequency):
    """G on a line of 4 antennas and 8 elements, written out from the lengths of the paths."""
    offset, metres = frequency - 28e9, 3e8 / 28e9 / 2
    wavenumber, antennas, elements = 2 * np.pi * frequency / 3e8, metres * np.arange(4)[:, None], metres * np.arange(8)
    ris_to_bs = sum(
        gain * np.exp(-2j * np.pi * offset * delay + 1j * wavenumber * (antennas * cosine - elements * direction))
        for gain, cosine, direction, delay in ris_bs
    )
    to_ris = sum(
        gain
        * np.exp(
            -2j * np.pi * offset * delay + 1j * wavenumber * (r - np.hypot(r * u - elements, r * (1 - u**2) ** 0.5))
        )
        for gain, u, r, delay in user
    )
    return ris_to_bs * to_ris / np.sqrt(len(ris_bs) * len(user))


def tabulate_paths(realization):
    """A row a path: the RIS-BS (gain, cosine, direction, delay), each user's (gain, direction, distance, delay)."""

    def table(paths, *columns):
        return np.column_stack([paths.gains, *columns, 0 * columns[0] if paths.delays_s is None else paths.delays_s])

    users = [
        table(one.user_paths, one.user_paths.directions[:, 0], one.user_paths.distances)
        for one in realization.by_user()
    ]
    return table(realization.ris_bs, realization.ris_bs.bs_cosines, realization.ris_bs.directions[:, 0]), users


def list_paths(table):
    return [(gain, *rest) for gain, rest in zip(table[:, 0], table[:, 1:].real, strict=True)]
