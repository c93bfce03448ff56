# @package _global_
# Rate net of pilots against T on the ULA, at -10 dB in blocks of 500 symbols.
defaults:
  - override /scenario: ula_100ghz

scenario:
  snr_db: -10   # the beams add about 40 dB, so the rates of the methods differ only with weak or few pilots
methods: [ls, p_omp, si_vbl, p_nomp, gridless, oracle_ls]
sweep:
  pilots: [8, 16, 24, 32, 64, 128]
plot:
  y: net_rate
  coherence_symbols: 500
