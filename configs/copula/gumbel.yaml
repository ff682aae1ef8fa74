family: gumbel
theta: 2  # from 1; tau is 0.5
