# @package _global_
# NMSE under each design of the training, on the ULA, with the noise power that gives random patterns 10 dB.
defaults:
  - override /scenario: ula_100ghz

methods: [gridless, p_nomp, si_vbl, crb]
scenario:
  snr_db: 10
  snr_of: channel   # otherwise a design that receives little power would also get little noise
sweep:
  case: [random, fixed, phases, on_off, dft, random_dft, scrambled_dft, hadamard, random_hadamard, scrambled_hadamard]
cases:
  random: {training: random}
  fixed: {training: fixed}
  phases: {training: phases}
  on_off: {training: on_off}
  dft: {training: dft}
  random_dft: {training: random_dft}
  scrambled_dft: {training: dft, scramble: true}
  hadamard: {training: hadamard}
  random_hadamard: {training: random_hadamard}
  scrambled_hadamard: {training: hadamard, scramble: true}
