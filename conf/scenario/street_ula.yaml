# Ten ray-traced channels of a street at 28 GHz (Sionna RT 2.2.0, Apache-2.0).
channels: street_ula
