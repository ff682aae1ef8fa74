# @package _global_
# Table 3: many dimensions. The paper stops at 20.
plots: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      copula: clayton,frank,joe
      dim: 10,20,50,100
      seed: 0,1,2
