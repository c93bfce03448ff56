# The UPA of the paper's Table II.
carrier_hz: 28e9
ris_shape: [128, 4]
