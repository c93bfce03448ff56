"""A simulated test bed: a 1-bit RIS of 16 × 16 elements at 5.5 GHz, one antenna at each end, and a wall.

    python simulate.py            writes patterns.csv, responses.csv and rssi.csv into the current folder
    python simulate.py next.csv   loads the patterns of that file, and prints the power that each gives

It uses NumPy alone, and knows nothing of the estimator.
"""

import sys

import numpy as np
from numpy.typing import NDArray

WAVELENGTH_M = 299_792_458 / 5.5e9
PITCH_M = 0.022
RECEIVER_M = (1.2, -0.8, 0.0)
USER_M = (1.8, 0.6, 0.3)
WALL_Y_M = 2.5
STATES = np.array([0.9, 0.7 * np.exp(1j * np.radians(170))])  # no real element gives exactly 1 and −1
STATIC = 4e-4 - 3e-4j  # the path that passes by the RIS
NOISE = 1e-5  # the rms of a sample
PATTERNS = 96


def compute_field(source_m: tuple[float, float, float]) -> NDArray[np.complex128]:
    """Return the field of a source and of its image in the wall, at each element n = 16 n_z + n_y."""
    z, y = PITCH_M * (np.indices((16, 16)).reshape(2, -1) - 7.5)
    field = np.zeros(256, complex)
    for gain, source_y in ((1.0, source_m[1]), (0.4, 2 * WALL_Y_M - source_m[1])):
        distances = np.sqrt(source_m[0] ** 2 + (source_y - y) ** 2 + (source_m[2] - z) ** 2)
        field += gain * np.exp(-2j * np.pi * distances / WAVELENGTH_M) / distances
    return field


def respond(patterns: NDArray[np.int64]) -> NDArray[np.complex128]:
    """Return the response without noise, in √mW, for each row of state indices."""
    return 3e-5 * STATES[patterns] @ (compute_field(RECEIVER_M) * compute_field(USER_M)) + STATIC


def write_logs() -> None:
    rng = np.random.default_rng(1)
    patterns = rng.integers(0, 2, (PATTERNS, 256))
    samples = respond(patterns) + NOISE * rng.normal(size=(PATTERNS, 2)) @ [1, 1j] / np.sqrt(2)
    np.savetxt("patterns.csv", patterns, "%d", ",")
    np.savetxt("responses.csv", np.column_stack([samples.real, samples.imag]), "%.4e", ",", header="re,im", comments="")
    np.savetxt("rssi.csv", 20 * np.log10(np.abs(samples)), "%.1f", header="rssi_dbm", comments="")


if __name__ == "__main__":
    if len(sys.argv) == 1:
        write_logs()
    else:
        for response in respond(np.loadtxt(sys.argv[1], int, delimiter=",", ndmin=2)):
            print(f"{20 * np.log10(abs(response)):.1f} dBm")
