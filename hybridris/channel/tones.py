"""What a subcarrier does to a path: phases across an array scale by f/f_c, and a delay turns the gain."""

from dataclasses import dataclass

import numpy as np

from hybridris.channel.surface import Surface
from hybridris.types import ComplexArray, RealArray


@dataclass(frozen=True)
class Tone:
    """One frequency f, as seen from the carrier."""

    scale: float = 1.0  # f/f_c
    offset_hz: float = 0.0  # f − f_c

    def surface(self, surface: Surface) -> Surface:
        """The same elements, measured in this frequency's wavelengths."""
        return Surface(surface.shape, surface.carrier_hz * self.scale, surface.spacing * self.scale)

    def turned(self, gains: ComplexArray, delays_s: RealArray | None) -> ComplexArray:
        """``gains`` · exp(−j2π(f − f_c)τ)."""
        return gains if delays_s is None else gains * np.exp(-2j * np.pi * self.offset_hz * delays_s)


CARRIER = Tone()


def tones_of(frequencies_hz: RealArray | None, carrier_hz: float) -> list[Tone]:
    """A narrowband link has the carrier alone."""
    if frequencies_hz is None:
        return [CARRIER]
    return [Tone(frequency / carrier_hz, frequency - carrier_hz) for frequency in frequencies_hz.tolist()]
