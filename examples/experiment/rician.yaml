# NMSE and beam loss against the Rician factor, with the BS 8 m from a ULA at 28 GHz.
trials: 10
methods: [gridless, p_nomp, si_vbl]
scenario:
  carrier_hz: 28e9
  snr_db: 0
  model:
    _target_: rician.draw
    bs_distance_m: 8
sweep:
  k_db: [0, 10, 20]
metric:
  beam_loss:
    _target_: beam_loss.beam_loss
    unit: dB
    better: lower
