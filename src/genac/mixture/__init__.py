"""Our extension, the frailty over correlated noise, with the Gaussian and t copulas.

Start at `copula.py` for the model, or at `fitting.py` for its training.
"""
