family: joe
theta: 3  # from 1; tau is 0.52
