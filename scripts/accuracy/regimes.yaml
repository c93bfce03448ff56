# The regimes of `make accuracy`. Each lists its scenario keys; the others are those of the paper's ULA, at 5 dB.
# `share` scales the number of trials, for regimes that are slow. `kept_link` first estimates an earlier block of 80
# pilots, and passes on its link: `same` is a block of the same site, and `stale` is one of another site.

# The paper's arrays
ula_-10db: {snr_db: -10}
ula_0db: {snr_db: 0}
ula_10db: {snr_db: 10, share: 2}
ula_20db: {snr_db: 20, share: 2}
upa_-5db: {carrier_hz: 28e9, ris_shape: [128, 4], snr_db: -5}
upa_15db: {carrier_hz: 28e9, ris_shape: [128, 4], snr_db: 15}
path_rich: {carrier_hz: 28e9, ris_shape: [128, 4], bs_paths: 5, user_paths: 5, snr_db: 10}
path_rich_20db: {carrier_hz: 28e9, ris_shape: [128, 4], bs_paths: 5, user_paths: 5, snr_db: 20}
contaminated: {users: 4, pcr_db: -20, share: 0.25}
square: {carrier_hz: 28e9, ris_shape: [32, 32], distance_m: [1, 3], snr_db: 10, share: 0.25}
small_ris: {carrier_hz: 28e9, ris_shape: [8, 4], antennas: 16, pilots: 24, snr_db: 20, share: 0.5}
small_line: {carrier_hz: 28e9, ris_shape: [32, 1], antennas: 16, pilots: 64, snr_db: 15, share: 0.5}
one_antenna: {carrier_hz: 28e9, ris_shape: [16, 16], antennas: 1, bs_paths: 1, distance_m: [1, 3], snr_db: 20, share: 0.5}
test_bed: {carrier_hz: 5.5e9, ris_shape: [16, 16], spacing: 0.4, antennas: 1, bs_paths: 1, pilots: 48, snr_db: 20,
           user_paths: 2, direct_db: 20, distance_m: [0.5, 1.2], told_distance_m: [5, 10], share: 0.5}

# Few pilots
pilots_8_-10db: {pilots: 8, snr_db: -10, share: 0.5}
pilots_12: {pilots: 12, share: 0.5}
pilots_16: {pilots: 16}
pilots_16_15db: {pilots: 16, snr_db: 15, share: 0.5}
pilots_24: {pilots: 24}
pilots_32_-10db: {pilots: 32, snr_db: -10}
pilots_48: {pilots: 48}

# Real links, as in the experiment real_links
direct: {carrier_hz: 28e9, snr_db: 10, direct_db: 10, share: 0.5}
strong_direct: {carrier_hz: 28e9, snr_db: 10, direct_db: 50, share: 0.5}
planar_bs: {carrier_hz: 28e9, snr_db: 10, bs_shape: [8, 8], share: 0.5}
bs_errors: {carrier_hz: 28e9, snr_db: 10, bs_error_deg: 5, bs_error_db: 0.5, share: 0.5}
uncalibrated_bs: {carrier_hz: 28e9, snr_db: 10, bs_error_deg: 180, share: 0.5}
ris_errors: {carrier_hz: 28e9, snr_db: 10, ris_error_deg: 10, share: 0.5}
phase_noise: {carrier_hz: 28e9, snr_db: 10, phase_noise_deg: 10, share: 0.5}
drift: {carrier_hz: 28e9, snr_db: 10, drift_turns: 0.2, share: 0.5}
partly_lit: {carrier_hz: 28e9, snr_db: 10, visible: 0.25}
clusters: {carrier_hz: 28e9, snr_db: 10, spread: 0.02, share: 0.5}
diffuse: {carrier_hz: 28e9, snr_db: 10, diffuse_db: -10, share: 0.5}
tapered: {carrier_hz: 28e9, snr_db: 10, taper_db: 15, share: 0.5}
faulty: {carrier_hz: 28e9, snr_db: 10, faulty_elements: 10, share: 0.5}
near_user: {carrier_hz: 28e9, snr_db: 10, distance_m: [1, 3], told_distance_m: [5, 10]}
all_at_once: {carrier_hz: 28e9, snr_db: 10, direct_db: 10, bs_error_deg: 5, bs_error_db: 0.5, ris_error_deg: 5,
              drift_turns: 0.2, visible: 0.5, diffuse_db: -20, share: 0.5}

# Real links that are harder
fast_drift: {carrier_hz: 28e9, snr_db: 10, drift_turns: 1.3, share: 0.25}
very_near_user: {carrier_hz: 28e9, snr_db: 10, distance_m: [0.2, 0.6], told_distance_m: [5, 10], share: 0.15}
noisy_direct: {carrier_hz: 28e9, snr_db: 10, direct_db: 30, phase_noise_deg: 5, drift_turns: 0.3, share: 0.25}
strong_diffuse: {carrier_hz: 28e9, snr_db: 10, diffuse_db: 0, pilots: 160, share: 0.15}
small_bs_errors: {carrier_hz: 28e9, ris_shape: [64, 1], antennas: 16, pilots: 48, snr_db: 20, bs_paths: 2, user_paths: 2,
                  bs_error_deg: 15, bs_error_db: 1.5, share: 0.5}
small_diffuse: {carrier_hz: 28e9, ris_shape: [64, 1], antennas: 32, pilots: 48, snr_db: 20, bs_paths: 2, user_paths: 2,
                diffuse_db: -10, share: 0.25}
partly_lit_32: {carrier_hz: 28e9, snr_db: 10, visible: 0.25, pilots: 32, share: 0.25}
clusters_48: {carrier_hz: 28e9, ris_shape: [128, 1], pilots: 48, snr_db: 20, bs_paths: 3, user_paths: 3, spread: 0.02,
              share: 0.15}

# A kept link
kept_8: {pilots: 8, kept_link: same, share: 0.5}
kept_12: {pilots: 12, kept_link: same}
kept_24_errors: {carrier_hz: 28e9, snr_db: 10, pilots: 24, bs_error_deg: 15, bs_error_db: 1.5, kept_link: same, share: 0.25}
kept_faulty: {carrier_hz: 28e9, snr_db: 10, pilots: 16, faulty_elements: 10, kept_link: same, share: 0.25}
kept_partly_lit: {carrier_hz: 28e9, snr_db: 10, pilots: 32, visible: 0.5, kept_link: same, share: 0.25}
kept_stale: {pilots: 32, kept_link: stale, share: 0.25}
kept_stale_12: {pilots: 12, kept_link: stale, share: 0.25}

# Several subcarriers and users
wide_4: {subcarriers: 16, bandwidth_hz: 10e9, snr_db: 0, pilots: 4, share: 0.25}
wide_16: {subcarriers: 16, bandwidth_hz: 10e9, snr_db: 0, pilots: 16, share: 0.25}
wide_1ghz: {subcarriers: 16, bandwidth_hz: 1e9, delay_spread_s: 0.2e-9, snr_db: 0, pilots: 16, share: 0.25}
wide_flat: {subcarriers: 16, bandwidth_hz: 0.1e9, delay_spread_s: 0.2e-9, snr_db: 0, pilots: 16, share: 0.5}
wide_real: {carrier_hz: 28e9, subcarriers: 8, bandwidth_hz: 2e9, snr_db: 5, pilots: 32, direct_db: 10, bs_error_deg: 180,
            share: 0.15}
users_8: {served_users: 8, pilots: 8, share: 0.25}
users_8_25db: {served_users: 8, pilots: 8, snr_db: 25, share: 0.15}
users_16: {served_users: 8, pilots: 16, share: 0.25}
two_users_16: {served_users: 2, pilots: 16, share: 0.5}
users_real: {carrier_hz: 28e9, served_users: 4, pilots: 64, snr_db: 10, direct_db: 10, bs_error_deg: 5, bs_error_db: 0.5,
             ris_error_deg: 5, visible: 0.5, share: 0.1}
users_kept: {served_users: 4, pilots: 12, kept_link: same, share: 0.15}
wide_users: {subcarriers: 8, bandwidth_hz: 10e9, served_users: 3, snr_db: 0, pilots: 8, share: 0.15}

# A hybrid receiver
chains_16: {rf_chains: 16, snr_db: 10}
chains_8: {rf_chains: 8, snr_db: 10}
chains_4: {rf_chains: 4, snr_db: 10, share: 0.5}
chains_dft: {rf_chains: 32, combiner: dft, snr_db: 10, share: 0.5}
chains_2_bits: {rf_chains: 16, adc_bits: 2, snr_db: 10, share: 0.5}
chains_real: {rf_chains: 16, carrier_hz: 28e9, snr_db: 10, direct_db: 10, bs_error_deg: 10, diffuse_db: -20, share: 0.25}
chains_wide_users: {rf_chains: 16, subcarriers: 8, bandwidth_hz: 10e9, served_users: 3, pilots: 16, share: 0.15}

# The ray-traced channels that come with the package
street_0db: {channels: street_ula, snr_db: 0, share: 0.5}
street_10db: {channels: street_ula, snr_db: 10, share: 0.5}
munich_wide_small: {channels: munich_wide_small, pilots: 16, snr_db: 0, share: 0.05}
