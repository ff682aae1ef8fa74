# Rows drawn from `copula`, unless data.path names a table.
name: synthetic
