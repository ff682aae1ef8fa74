# @package _global_
# The best model, with tails past the data, on all rows, with its own error. A `suitable` key takes
# the value in its comment, unless one of your keys excludes that.
resamples: suitable                   # auto
threads: auto
model: {name: suitable}               # auto
data: {tails: suitable, refit: true}  # pareto
