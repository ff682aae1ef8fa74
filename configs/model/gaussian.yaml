# The Gaussian copula: a correlation for each pair.
name: gaussian
