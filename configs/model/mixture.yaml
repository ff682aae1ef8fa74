# Our extension: the learned frailty over correlated noise, in a few classes.
name: mixture
