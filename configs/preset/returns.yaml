# @package _global_
# The preset `fit` with GARCH margins and DCC correlations, whatever the transform.
defaults: [fit, _self_]
model: {dynamics: dcc}
