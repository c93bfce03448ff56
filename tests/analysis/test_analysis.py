from dataclasses import replace

import numpy as np
import pytest

from hybridris.analysis.bounds import channel_jacobian, cramer_rao
from hybridris.analysis.intervals import mean_db, paired_db
from hybridris.analysis.storage import stored_bytes
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.report.studies import in_units

SMALL = Scenario(carrier_hz=28e9, ris_shape=(8, 3), bs_shape=(3, 2), bs_paths=2, user_paths=2, distance_m=(0.2, 0.5))


def test_jacobian_against_finite_differences():
    block = draw_realization(SMALL, 0, 0)

    def channel(step):
        a, b = step[:12].reshape(2, 6), step[12:].reshape(2, 5)
        link, user = block.link, block.user
        link = replace(
            link,
            gains=link.gains + a[:, 0] + 1j * a[:, 1],
            bs_cosines=link.bs_cosines + a[:, 2:4],
            directions=link.directions + a[:, 4:],
        )
        user = replace(
            user,
            gains=user.gains + b[:, 0] + 1j * b[:, 1],
            directions=user.directions + b[:, 2:4],
            distances=user.distances + b[:, 4],
        )
        return link.channel(SMALL.surface, (3, 2)) * user.channel(SMALL.surface)

    left, right = channel_jacobian(block.link, block.user, SMALL.surface, (3, 2))
    np.testing.assert_allclose(
        left @ right, [(channel(step) - channel(-step)) / 2e-6 for step in 1e-6 * np.eye(22)], atol=1e-6
    )


def test_bound_counts_parameters_when_training_is_unitary():
    block = replace(draw_realization(SMALL, 0, 0), training=np.eye(24))
    identifiable = 22 - 2  # a complex factor moves freely between the two links
    assert cramer_rao(block, SMALL) == pytest.approx(
        identifiable * block.noise_power / 2 / np.linalg.norm(block.channel) ** 2
    )


def test_storage_figures_of_the_paper():
    ula, upa = Scenario(), Scenario(carrier_hz=28e9, ris_shape=(128, 4))
    assert [in_units(size) for size in stored_bytes(ula, 3).values()] == ["16.11 GB", "755 MB", "81.9 MB"]
    assert [in_units(size) for size in stored_bytes(upa, 3).values()] == ["128.85 GB", "6.04 GB", "81.9 MB"]


def test_intervals_cover_the_truth_95_times_in_100():
    rng = np.random.default_rng(0)
    first = rng.gamma(2, 0.5, (2000, 100))
    second = 2 * first * rng.gamma(10, 0.1, first.shape)
    assert np.mean([one.low < 0 < one.high for one in map(mean_db, first)]) == pytest.approx(0.95, abs=0.015)
    assert np.mean([one.low < 10 * np.log10(2) < one.high for one in map(paired_db, second, first)]) == pytest.approx(
        0.95, abs=0.015
    )
