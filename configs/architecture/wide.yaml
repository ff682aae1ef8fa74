# @package _global_
# Four times the hidden units.
protocol: {network: {width: 32}}
