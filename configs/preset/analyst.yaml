# @package _global_
# What `genac fit` runs.
defaults: [fit, _self_]
model: {dynamics: suitable}           # on log returns dcc, or garch for a model without correlations
