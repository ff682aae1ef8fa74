# The best of ac, hac and mixture, chosen within the training rows.
name: auto
