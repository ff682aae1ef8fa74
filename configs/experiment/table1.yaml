# @package _global_
# Table 1: known copulas in two dimensions.
plots: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      copula: clayton,frank,joe
      method: acnet,mle,cvm,gan
      seed: 0,1,2
