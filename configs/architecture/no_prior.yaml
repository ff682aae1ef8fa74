# @package _global_
# No smoothness prior.
protocol: {mle: {penalty: 0.0}}
