# The ULA of the paper's Table II.
# A key that another scenario leaves out takes the value that it has here.
carrier_hz: 100e9
ris_shape: [256, 1]       # N_y, N_z
spacing: 0.5              # between the RIS elements, in wavelengths
antennas: 64              # M, at the BS
pilots: 80                # T
snr_db: 5
bs_paths: 4               # L1, between the RIS and the BS
user_paths: 3             # L2, between the user and the RIS
distance_m: [5, 10]
bs_cosines: [0, 1]        # the range of cos(phi) at the BS
fixed_bs_cosines: null    # one fixed cosine for each RIS-BS path; the paths then have equal gains
directions: cosine        # cosine or angle: which one is drawn uniformly, at the BS and on a ULA
copilot_users: 1          # who send the same pilots: the target and its interferers
pcr_db: null              # the ratio of the interferers' energy to the target's
first_block_pilots: 80    # T of the coherence block from which an RIS-BS prior is learnt
channels: null            # a file of channels, in place of the path model

# Your own ways. docs/reference/plug-ins.md has the forms.
training: random          # fixed, phases, on_off, dft, hadamard, random_dft, random_hadamard, a file or module.function
scramble: false           # whether each element multiplies its patterns by one random sign
snr_of: received          # or channel, which gives every training the same noise power
model: null               # module.function, in place of the path model

# Non-ideal channels. docs/reference/model.md has the model.
bs_shape: null            # M_y, M_z of a planar BS, in place of a line of `antennas`
direct_db: null           # the ratio of a direct path's energy in Y to that of the cascaded channel
bs_error_deg: 0           # standard deviation of each antenna's phase; 180 is an uncalibrated BS
bs_error_db: 0            # standard deviation of each antenna's gain
ris_error_deg: 0          # standard deviation of each element's phase
taper_db: 0               # a Gaussian beam lights the RIS, and is this much weaker at each edge than at the centre
faulty_elements: 0        # the number of dead elements, at random places
phase_noise_deg: 0        # standard deviation of each pilot's phase
drift_turns: 0            # a frequency offset, in turns of phase over the coherence block
visible: 1                # the smallest visibility region of a user path, as a share of the RIS
spread: 0                 # rms spread of a cluster in each cosine
diffuse_db: null          # the ratio of the energy of a white part of h to that of its paths
told_distance_m: null     # the range that the methods are given in place of distance_m

# Several subcarriers and users. docs/reference/model.md has the model.
subcarriers: 1            # K
bandwidth_hz: null        # B, which K > 1 needs; subcarrier k is at carrier_hz + (k - (K - 1)/2) B/K
frequencies_hz: null      # a list, evenly spaced or not, in place of subcarriers and bandwidth_hz
delay_spread_s: null      # delays on each link are uniform from 0 to this; null is K/4B
served_users: null        # U, with orthogonal pilots; null is 1, or all those of a channel file
own_training: false       # whether each served user has its own Gamma
channels_order: null      # numpy or matlab, if the axes of a channel file fit both
channels_axis: null       # cases or users, if an axis of a channel file could be either
channels_transposed: null # whether the file's matrices are N x M, if both orientations would fit
element_order: null       # y or z, the index that runs fastest in a channel file and in your training; null is y

# A test bed. With any of these keys, a run also scores the best pattern and the position. See docs/reference/scenarios.md.
states: null              # the reflection coefficients of an element, or degrees for any phase; null is +1 and -1
group_shape: [1, 1]       # the elements along y and z that share one control line
power: null               # dBm or linear, if the receiver reads powers alone

# A hybrid receiver. docs/reference/model.md has the model.
rf_chains: null           # R, the outputs of an analog combiner; null gives each antenna its own chain
combiner: phases          # random phases on all antennas; or dft beams, or subarrays with random phases
adc_bits: null            # for each real and imaginary part; null is an ideal ADC

# The names of the variables in a channel file, if they are not the usual ones.
channels_g: null          # the cascaded channel, G
channels_g_rb: null       # the RIS-BS channel, G_RB; with h_UR, it replaces G
channels_h_ur: null       # the user-RIS channel, h_UR
channels_h_ub: null       # the direct channel, h_UB
channels_frequencies: null  # the subcarrier frequencies, frequencies_hz
