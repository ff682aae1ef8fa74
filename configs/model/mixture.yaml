# Our extension: the learned frailty over correlated noise, in a few mixture components.
name: mixture
