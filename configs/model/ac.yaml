# One learned generator for all columns.
name: ac
