# @package _global_
# Figure 6b: mixed families, with a one-parameter outer generator.
model: {outer: clayton}
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      copula: hac_hetero
