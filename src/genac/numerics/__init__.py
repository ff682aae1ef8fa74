"""Numerical tools that know nothing of copulas: log space, roots, interpolation, gradients."""
