# @package _global_
# The network of protocol=tuned, as it is.
{}
