# @package _global_
# The next row's risk, under moving volatility and correlation, whatever the transform.
defaults: [fit, _self_]
model: {dynamics: dcc}
