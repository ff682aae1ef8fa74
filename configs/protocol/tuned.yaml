# The fast path. docs/method.md says where it departs from the paper, and why.
name: tuned
epochs: 600                 # per stage: L-BFGS's most evaluations, or the epochs of SGD and the GAN
noise_rows: 0.0             # uniform rows added to a real training set, as a share of it
newton_tolerance: 1.0e-3    # the step at which an inverse has converged, while training
flip_significance: 0.05     # of the test that a column must pass to be reflected; null: no test
both_orientations: false    # true: train a copula and its reflection; false: only the one that a family fits better
plain_equations: false      # train a flat model of random noise through archimedean/equations.py

network:
  noise: quadrature         # quadrature: fixed, weighted nodes; random: fresh draws at each step
  width: 8                  # units in a hidden layer; quadrature uses fewer below 240 rows
  tails: tapered            # quadrature: tapered, so that a tail can be light; straight: always a power law
  atom_spacing: 1.0         # quadrature: scales the gaps between atoms; smaller is finer and slower
  max_atoms: 8192           # quadrature: the most atoms, however strong the dependence
  layers: 2                 # random: hidden layers
  train_draws: 100          # random: L while training
  final_draws: 1000         # random: L of the fitted model
  slope: 0.01               # of every LeakyReLU below zero, the discriminator's too
  few_rows: 300             # on fewer rows, a smoother network must beat the best family to be kept

mle:                        # also for a loss of your own, which is first scaled to nats
  optimizer: lbfgs          # lbfgs (on all rows) or sgd
  table_tolerance: 1.0e-4   # the error allowed to interpolation tables; null: direct sums
  penalty: 1.0              # lbfgs: weight of the smoothness prior, beside the summed NLL
  patience: 5               # lbfgs: the last steps whose gain decides when to stop; one more for each ten columns, up to 10
  tolerance: 1.0e-4         # lbfgs: stop when those steps gain less than this, times sqrt(columns)
  least_gain: 0.3           # lbfgs: also stop when they gain less than this many nats over all rows
  learning_rate: 1.0e-5     # sgd: step size, on the sum over a batch
  momentum: 0.9             # sgd: momentum
  batch_size: 200           # sgd: rows in a step

cvm:
  optimizer: lbfgs          # lbfgs (on all rows) or sgd
  table_tolerance: 1.0e-4   # the error allowed to interpolation tables; null: direct sums
  penalty: 0.07             # lbfgs: weight of the smoothness prior, beside the distance's log
  tolerance: 5.0e-3         # lbfgs: stop when ten steps gain less than this, times sqrt(columns)
  learning_rate: 1.0e-3     # sgd: step size, on the sum over a batch
  momentum: 0.9             # sgd: momentum
  batch_size: 200           # sgd: rows in a step
  ranks: true               # rank the rows first, even if their margins are uniform
  points: 4096              # the most rows at which the two cdfs are compared; null: all
  each_node: true           # a joint stage compares the cdf of each node's columns, not only of all

gan:
  table_tolerance: 3.0e-3   # the error allowed to interpolation tables; null: direct sums
  penalty: 1.5              # weight of the smoothness prior, beside the summed loss
  learning_rate: 2.0e-2     # Adam's step size for the copula
  discriminator_rate: 5.0e-3  # Adam's step size for the discriminator
  betas: [0.5, 0.999]       # Adam's two decay rates
  decay: true               # let the copula's step size fall to zero
  batch_size: 256           # real rows in a step, and as many drawn ones
  steps_per_epoch: 1        # null: one pass over the rows
  features: sorted          # the discriminator sees sorted logits and their gaps, or raw u
  width: 32                 # units in a hidden layer of the discriminator
  layers: 2                 # hidden layers of the discriminator

nested:
  outer_loss: pairs         # a node over groups learns from pairs across them, or by cvm
  pair_rows: 16000          # the most pairs in such a stage
  joint: true               # end by training the whole tree at once, as a loss of your own always does
  patience: 3               # in place of mle.patience, for a group or the whole tree
  significance: 0.01        # of the test that keeps a level of a tree found from the data
  min_tau_gap: 0.02         # levels closer than this in Kendall's tau are merged

mixture:
  max_components: 32        # the search tries 1, 2, 4, ... mixture components, up to this many
  component_rows: 12        # rows needed per component; beyond one, also two per column
  search_rows: 12000        # the most rows on which the candidates are trained
  max_members: 5            # the most that stacking keeps; on few rows, the t copula is added
  min_weight: 0.05          # a candidate with a smaller stacking weight is dropped
  stacking_steps: 150       # of EM for the stacking weights, from equal ones
  stacking_prior: 3.0       # strength, in rows a candidate, of the prior toward equal weights on few rows
  light_components: 4       # from this many components on, candidates have light tails; null for none
  restarts: 2               # further starts of the best candidate, if it has light tails
  tail_weight: 0.25         # light-tailed candidates weigh a row this much more for each extreme value in it
  patience: 3               # stop when this many steps gain less than one nat per column
  base_steps: 6             # the L-BFGS steps that every stage may take
  rows_per_step: 80         # a stage may take one more step for each this many rows
  final_rounds: 3           # of stochastic EM on all rows, if values are missing or censored
  frailty_width: 6          # hidden units of the frailty network
  share_prior: 2.0          # strength, in rows, of the prior toward equal component shares
  skew_prior: 2.0           # strength, in rows, of the prior toward no skew
  pooling_prior: 1.0        # strength of the prior toward a common scatter matrix, in rows per (columns + 2)
