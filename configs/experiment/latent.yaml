# @package _global_
# The learned latent variable beside Clayton's gamma.
plots: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      copula.theta: 1,3,5,8
