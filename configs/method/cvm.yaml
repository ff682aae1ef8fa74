# @package _global_
# A column of the paper's tables: a model and a loss, to sweep as one.
model: {name: ac}
loss: {name: cvm}
