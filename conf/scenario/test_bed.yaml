# A 1-bit RIS in a room, with one antenna and a strong path that passes by the RIS.
carrier_hz: 5.5e9
ris_shape: [16, 16]
spacing: 0.4
antennas: 1
bs_paths: 1
user_paths: 2
distance_m: [1, 3]
direct_db: 10
snr_db: 20
pilots: 48
states: [1, -1]
