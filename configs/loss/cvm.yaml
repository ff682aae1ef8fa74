# Cramér-von Mises distance to the empirical copula. Its settings are under protocol.cvm.
name: cvm
