defaults:
  - _self_
  - scenario: ula_100ghz
  - experiment: ula_snr

name: null        # of the run; null takes the experiment's
kind: curves      # curves, runtime, angles, sparsity or storage
trials: 100
seed: 0
methods: []       # each is a file in method/, or is defined under `method`
method: {}        # options by method, over those in its file
sweep: {}         # a list of values for each scenario key or method option; all combinations run
cases: {}         # named sets of scenario keys, which `sweep.case` runs by name
plot: {}          # x: a swept key; y: nmse, rate or net_rate, which needs coherence_symbols
jobs: null        # workers; null is one for each core
backend: joblib   # or dask
scheduler: null   # the address of a Dask scheduler to join
out: null         # null is results/<name>
time_limit_s: null  # for one method in one trial, which past it counts as failed
recompute: []     # methods whose stored trials are discarded first
