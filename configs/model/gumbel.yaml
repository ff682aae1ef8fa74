# Gumbel's one-parameter family: dependent in the upper tail.
name: gumbel
