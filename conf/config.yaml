defaults:
  - _self_
  - scenario: ula_100ghz
  - experiment: ula_snr

name: null        # the name of the run; null takes that of the experiment
kind: curves      # curves, expected, runtime, angles, sparsity or storage
trials: 100
seed: 0
methods: []       # the methods to run; each is a file in method/, or is defined under `method`
method: {}        # options for each method, which override those in its file
sweep: {}         # a list of values for each scenario key or method option; all combinations run
cases: {}         # named sets of scenario keys, which `sweep.case` runs by name
metrics: []       # your own metrics; each is module.function, or is defined under `metric`
metric: {}        # for each of them: _target_, unit, better (lower or higher), label, average, depends_on and its options
plot: {}          # x is a swept key; y is nmse, rate, net_rate (with coherence_symbols), gain_lost_db, position_error_m or yours
jobs: null        # the number of workers; null is one for each core
backend: joblib   # joblib or dask
scheduler: null   # the address of a Dask scheduler to join
out: null         # the folder for the results; null is results/<name>
time_limit_s: null  # for one method in one trial; a trial that takes longer counts as failed
recompute: []     # methods whose stored trials are discarded first
