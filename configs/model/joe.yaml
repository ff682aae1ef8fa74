# Joe's one-parameter family: strongly dependent in the upper tail.
name: joe
