# @package _global_
# Seconds to draw 3,000 rows.
plots: false
study: timing
data: {test_rows: 3000}
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: ac,acnet
      seed: 0,1,2
