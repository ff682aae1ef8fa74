"""The paper's tables, figures and timings."""
