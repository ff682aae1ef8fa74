# Clayton's one-parameter family: dependent in the lower tail.
name: clayton
