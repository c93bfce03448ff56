"""A metric of your own: the received power that beams from the estimate lose against beams from the true channel."""

import numpy as np

from hybridris import Sample


def beam_loss(estimate: np.ndarray, sample: Sample) -> float:
    """Return the loss in dB, for one user on one subcarrier."""

    def receive(channel: np.ndarray) -> float:
        """Fit the RIS's phases and the BS's combiner to ``channel`` in turn, and return the true received power."""
        combiner = np.linalg.svd(channel, full_matrices=False).U[:, 0]
        for _ in range(10):
            phases = np.exp(-1j * np.angle(combiner.conj() @ channel))
            combiner = channel @ phases if channel.any() else combiner
        return abs(combiner.conj() @ sample.channel @ phases / np.linalg.norm(combiner)) ** 2

    return 10 * np.log10(receive(sample.channel) / receive(estimate))
