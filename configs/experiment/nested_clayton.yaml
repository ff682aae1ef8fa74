# @package _global_
# Figure 6a: nested Claytons, with a learned outer generator.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      copula: hac_clayton
