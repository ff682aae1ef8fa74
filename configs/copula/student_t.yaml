family: student_t
correlation: 0.5  # of every pair, or a matrix; tau is 0.33
df: 4  # degrees of freedom, from 1
