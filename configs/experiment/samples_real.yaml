# @package _global_
# Samples of each method beside the real data.
plots: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      data: boston,intc_msft,goog_fb
      method: acnet,mle,cvm,gan
