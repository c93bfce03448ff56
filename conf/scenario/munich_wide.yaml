# A ray-traced site in Munich at 28 GHz: three users, on 16 subcarriers over 800 MHz.
# Traced with Sionna RT 2.2.0 (Apache-2.0), in a scene made from OpenStreetMap data (© OpenStreetMap contributors, ODbL).
channels: munich_wide_small
pilots: 16
