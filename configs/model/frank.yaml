# Frank's one-parameter family: dependent in neither tail.
name: frank
