# @package _global_
# Samples of each method beside those of known copulas.
plots: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      copula: clayton,frank,joe
      method: acnet,mle,cvm,gan
