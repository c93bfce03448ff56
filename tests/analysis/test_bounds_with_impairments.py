"""The bound counts the unknowns that each impairment adds."""

from dataclasses import replace

import numpy as np
import pytest

from hybridris.analysis.bounds import compute_crb
from hybridris.channel.paths import RisBsPaths, UserPaths
from hybridris.channel.realization import draw_realization
from tests.channel.impaired import BASE, BOUNDED, KEYS, draw


def bound(**keys):
    return compute_crb(draw(**keys), replace(BASE, **keys))


@pytest.mark.parametrize("key", ["bs_error_deg", "bs_error_db", "ris_error_deg", "phase_noise_deg"])
def test_the_bound_rises_from_that_of_an_ideal_channel(key):
    size = KEYS[key][0]
    assert bound(**{key: 1e-4 * size}) == pytest.approx(bound(), rel=1e-2)
    assert 1.02 * bound() < bound(**{key: size}) < bound(**{key: 3 * size})


@pytest.mark.parametrize("keys", [*({key: size} for key, size in BOUNDED.items()), BOUNDED], ids=[*BOUNDED, "all"])
def test_the_bound_against_a_dense_fisher_matrix(keys):
    sizes = {"ris_shape": (8, 1), "antennas": 5, "pilots": 12, "bs_paths": 2, "user_paths": 1, "distance_m": (0.1, 0.2)}
    scenario = replace(BASE, **sizes, **keys)
    drawn = draw_realization(scenario, 5, 1)
    link, user = drawn.ris_bs, drawn.user_paths
    scattered = np.inf if drawn.diffuse is None else np.sqrt(np.mean(np.abs(drawn.diffuse) ** 2) / 2)
    # The number of real parameters and the deviation of their prior.
    groups = {"paths": (12, np.inf)} | {
        key: group
        for key, group in {
            "direct_db": (10, np.inf),
            "bs_error_deg": (5, scenario.bs_error_deg),
            "bs_error_db": (5, scenario.bs_error_db),
            "ris_error_deg": (8, scenario.ris_error_deg),
            "phase_noise_deg": (12, scenario.phase_noise_deg),
            "drift_turns": (1, np.inf),
            "diffuse_db": (16, scattered),
        }.items()
        if key in keys
    }
    deviations = np.concatenate([np.full(*group) for group in groups.values()])

    def model(step):
        parts = dict(zip(groups, np.split(step, np.cumsum([count for count, _ in groups.values()])), strict=False))
        direct, diffuse = (parts[key].view(complex) if key in keys else 0 for key in ("direct_db", "diffuse_db"))
        paths, phase = parts["paths"], lambda key: np.exp(1j * np.radians(parts.get(key, 0)))
        directions = link.directions + np.outer(paths[6:8], [1, 0])
        ris_to_bs = RisBsPaths(link.gains + paths[:4].view(complex), link.bs_cosines + paths[4:6], directions)
        to_ris = UserPaths(
            user.gains + paths[10:].view(complex), user.directions + np.array([paths[8], 0]), user.distances + paths[9]
        )
        h = to_ris.compute_channel(scenario.surface) + diffuse + (0 if drawn.diffuse is None else drawn.diffuse)
        a = drawn.antenna_errors * phase("bs_error_deg") * 10 ** (parts.get("bs_error_db", 0) / 20)
        e = drawn.element_errors * phase("ris_error_deg")
        p = drawn.pilot_errors * phase("phase_noise_deg")
        p = p * np.exp(2j * np.pi * parts.get("drift_turns", 0) * np.arange(12) / 12)
        d = np.zeros(5) if drawn.direct is None else drawn.direct + direct
        channel = np.diag(a) @ ris_to_bs.compute_channel(scenario.surface, 5) @ np.diag(h * e)
        return np.concatenate([(channel @ drawn.training + d[:, None]) * p, channel], axis=None)

    slopes = np.array([(model(step) - model(-step)) / 2e-6 for step in 1e-6 * np.eye(len(deviations))])
    of_y, of_g = ((part.conj() @ part.T).real for part in np.split(slopes, [drawn.received.size], axis=1))
    fisher = 2 / drawn.noise_power * of_y + np.diag(deviations**-2.0)
    dense = np.trace(np.linalg.pinv(fisher, 1e-12, hermitian=True) @ of_g) / np.sum(np.abs(drawn.channel) ** 2)
    assert compute_crb(drawn, scenario) == pytest.approx(dense, rel=1e-3)


@pytest.mark.parametrize("key", ["visible", "spread"])
def test_the_bound_refuses_what_has_no_gaussian_prior(cli, key):
    with pytest.raises(ValueError, match="paths"):
        bound(**{key: KEYS[key][0]})
    cli("run", "methods=[crb]", f"scenario.{key}={KEYS[key][0]}").refused("crb", f"scenario.{key}")
