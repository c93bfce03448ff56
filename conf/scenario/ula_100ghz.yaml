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

# Real links; docs/real-links.md has the model.
bs_shape: null            # M_y, M_z of a planar BS, in place of a line of `antennas`
direct_db: null           # a direct path's energy in Y over the cascade's
bs_error_deg: 0           # deviation of each antenna's phase; 180 is an uncalibrated BS
bs_error_db: 0            # deviation of each antenna's gain
ris_error_deg: 0          # deviation of each element's phase
phase_noise_deg: 0        # deviation of each pilot's phase
drift_turns: 0            # a frequency offset, in turns over the block
visible: 1                # the least share of the RIS that a user path lights
spread: 0                 # rms spread of a cluster in each cosine
diffuse_db: null          # energy of a white part of h over that of its paths
told_distance_m: null     # what methods are told in place of distance_m

# Several subcarriers and users; docs/wideband.md has the model.
subcarriers: 1            # K
bandwidth_hz: null        # B, which K > 1 needs; subcarrier k is at carrier_hz + (k - (K - 1)/2) B/K
frequencies_hz: null      # or a list, evenly spaced or not, in place of those two
delay_spread_s: null      # delays on each link are uniform from 0 to this; null is K/4B
served_users: null        # U, with orthogonal pilots; null is 1, or all those of a channel file
own_training: false       # whether each of them has its own Gamma
channels_order: null      # numpy or matlab, where the axes of a channel file fit both
channels_axis: null       # cases or users, where an axis of a channel file could be either
channels_transposed: null # whether its matrices are N x M, where both would fit

# The variables of a channel file, where they have other names.
channels_g: null          # the whole cascade, G
channels_g_rb: null       # or its two links, G_RB
channels_h_ur: null       # and h_UR
channels_h_ub: null       # the direct channel, h_UB
channels_frequencies: null  # frequencies_hz
