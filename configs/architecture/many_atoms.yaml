# @package _global_
# Four times the atoms.
protocol: {network: {atom_spacing: 0.25}}
