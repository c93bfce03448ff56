# The ULA of the paper's Table II.
# A key that another scenario leaves out takes the value that it has here.
carrier_hz: 100e9
ris_shape: [256, 1]       # N_y, N_z
spacing: 0.5              # of the RIS elements, in wavelengths
antennas: 64              # M
pilots: 80                # T
snr_db: 5
bs_paths: 4               # L1
user_paths: 3             # L2
distance_m: [5, 10]
bs_cosines: [0, 1]        # the range of cos(phi) at the BS
fixed_bs_cosines: null    # or one cosine for each RIS-BS path, which then have equal gains
directions: cosine        # what is uniform at the BS and on a ULA: cosine or angle
users: 1
pcr_db: null              # the other users' energy over the target's
first_block_pilots: 80    # of the block that a kept link is learnt from
channels: null            # a file of channels, in place of the path model
