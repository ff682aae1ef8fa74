family: clayton
theta: 5  # above 0; tau is 0.71
