family: amh
theta: 0.8  # from 0, below 1; tau is 0.23
