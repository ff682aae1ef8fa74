# @package _global_
# What `genac fit` runs on log returns: the next row's risk, under moving volatility and correlation.
defaults: [fit, _self_]
resamples: 0
model: {dynamics: dcc}
