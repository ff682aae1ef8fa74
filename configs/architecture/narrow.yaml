# @package _global_
# A quarter of the hidden units.
protocol: {network: {width: 2}}
