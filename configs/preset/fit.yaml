# @package _global_
# What `genac fit` runs: the best model, with tails past the data, on all rows, with its own error.
resamples: auto
threads: auto
model: {name: auto}
data: {tails: pareto, refit: true}
