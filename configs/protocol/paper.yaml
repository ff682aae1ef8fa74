# The paper's supplement, and the authors' scripts in the six points that docs/method.md lists.
# Unused keys are inherited.
defaults:
  - tuned
  - _self_

name: paper
epochs: 10000               # passes over the rows, per stage
noise_rows: 0.01            # uniform rows added to a real training set, as in the scripts
newton_tolerance: 1.0e-10   # the step at which an inverse has converged
plain_equations: true       # a flat model trains through archimedean/equations.py

network:
  noise: random             # a LeakyReLU network on fresh U(0, 1) draws at each step
  width: 10                 # units in a hidden layer
  slope: 0.2                # of every LeakyReLU, as in the scripts; the supplement gives none
  tails: straight           # of the quick fit that imputes ties; the paper's network has its own
  few_rows: 0               # the network is kept, however few the rows

mle:
  optimizer: sgd            # with the step size, momentum and batches of tuned.yaml
  table_tolerance: null     # direct sums

cvm:
  optimizer: sgd            # with the step size, momentum and batches of tuned.yaml
  table_tolerance: null     # direct sums
  ranks: false              # uniform margins are used as they are
  points: null              # every row

gan:
  table_tolerance: null     # direct sums
  learning_rate: 1.0e-4     # Adam's step size for the copula
  discriminator_rate: 1.0e-4  # and for the discriminator
  decay: false              # constant step size
  batch_size: 200           # rows in a step
  steps_per_epoch: null     # one pass over the rows
  features: raw             # the discriminator sees u
  width: 20                 # units in a hidden layer
  layers: 2                 # as in the scripts; the supplement says one

nested:
  outer_loss: cvm           # on the groups' empirical copulas
  joint: false              # each level stays as its own stage left it
