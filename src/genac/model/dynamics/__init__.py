"""Time: filters that move a joint distribution from row to row, and tests of serial dependence."""
