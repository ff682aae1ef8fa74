"""The fitted model: fitting it to a table, its samples, probabilities and risk, and its file."""
