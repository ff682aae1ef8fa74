# @package _global_
# The paper's network, trained as ours is, so that only the network differs.
model:
  network:
    _target_: torch.nn.Sequential
    _args_:
      - {_target_: torch.nn.Linear, in_features: 1, out_features: 10}
      - {_target_: torch.nn.LeakyReLU, negative_slope: 0.2}
      - {_target_: torch.nn.Linear, in_features: 10, out_features: 10}
      - {_target_: torch.nn.LeakyReLU, negative_slope: 0.2}
      - {_target_: torch.nn.Linear, in_features: 10, out_features: 1}
