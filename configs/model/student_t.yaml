# The Student t copula: a correlation for each pair, and degrees of freedom.
name: student_t
