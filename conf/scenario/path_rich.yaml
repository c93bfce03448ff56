# The UPA with five paths on each link.
carrier_hz: 28e9
ris_shape: [128, 4]
bs_paths: 5
user_paths: 5
