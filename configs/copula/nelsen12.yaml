family: nelsen12
theta: 3  # from 1; tau is 0.78
