"""Reading tables, preparing them, and their margins."""
