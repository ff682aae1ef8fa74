# @package _global_
# A quarter of the atoms.
protocol: {network: {atom_spacing: 4.0}}
