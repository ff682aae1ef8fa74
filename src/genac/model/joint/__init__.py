"""A copula with named margins: Sklar's two halves, conditions on them, and samples."""
