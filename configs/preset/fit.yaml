# @package _global_
# Choose the best model, give its margins Pareto tails, refit it to all rows, and store resamples for
# intervals. A `suitable` key takes the value in its comment, unless one of your keys excludes that.
resamples: suitable                   # auto
threads: auto
model: {name: suitable}               # auto
data: {tails: suitable, refit: true}  # pareto
