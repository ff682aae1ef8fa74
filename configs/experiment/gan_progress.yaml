# @package _global_
# Samples of our GAN and of a vanilla one, as training goes on.
study: progress
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      loss: gan
