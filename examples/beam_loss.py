"""A metric of your own: the received power that beams from the estimate lose against beams from the true channel."""

import numpy as np

from hybridris import Sample


def beam_loss(estimate: np.ndarray, sample: Sample) -> float:
    """Return the loss in dB, for one user on one subcarrier."""

    def receive(channel: np.ndarray) -> float:
        """Steer the BS and the RIS along the strongest mode of ``channel``, and return the true received power."""
        combiners, _, rows = np.linalg.svd(channel, full_matrices=False)
        return abs(combiners[:, 0].conj() @ sample.channel @ np.exp(-1j * np.angle(rows[0]))) ** 2

    return 10 * np.log10(receive(sample.channel) / receive(estimate))
