# @package _global_
# Seconds for the density of 3,000 rows, against the dimension.
plots: false
study: timing
data: {test_rows: 3000}
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: ac,acnet
      dim: 2,4,6,8,10,15,20
