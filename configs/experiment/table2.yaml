# @package _global_
# Table 2: real data, on the authors' split and on ACNet's four others.
plots: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      data: boston,intc_msft,goog_fb
      method: acnet,mle,cvm,gan
      data.split: 142857,714285,571428,857142,285714
