# @package _global_
# A smoothness prior of 30 times the weight.
protocol: {mle: {penalty: 30.0}}
