family: gaussian
correlation: 0.5  # of every pair, or a matrix; tau is 0.33
