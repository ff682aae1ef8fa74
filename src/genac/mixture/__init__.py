"""Our extension, whole: the frailty over correlated noise, with the Gaussian and t copulas."""
