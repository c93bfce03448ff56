"""This example is an estimator of your own. It truncates the SVD of Y, and gives the result to a built-in method."""

import numpy as np
from numpy.typing import NDArray

import hybridris


def estimate(observation: hybridris.Observation, rank: int = 4) -> NDArray[np.complexfloating]:
    """Return the M × N channel. Keyword arguments are options, which YAML files and sweeps can set."""
    left, strengths, right = np.linalg.svd(observation.Y, full_matrices=False)
    denoised = (left[:, :rank] * strengths[:rank]) @ right[:rank]
    return hybridris.estimate(
        denoised,
        observation.Gamma,
        carrier_hz=observation.carrier_hz,
        ris_shape=observation.ris_shape,
        distance_m=observation.distance_m,
        spacing=observation.spacing,
        method="p_omp",
    ).channel
