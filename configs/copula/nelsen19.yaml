family: nelsen19
theta: 1  # above 0; tau is 0.60
