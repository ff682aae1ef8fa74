# @package _global_
# Not in the paper: which choices in the frailty network matter. Each variant makes one change.
defaults:
  - override /hydra/launcher: joblib

plots: false
dim: 5
data: {test_rows: 5000}
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      copula: clayton,frank,joe
      architecture: default,narrow,wide,few_atoms,many_atoms,no_prior,strong_prior,perceptron
      seed: 0,1,2
