family: frank
theta: 15  # above 0; tau is 0.76
