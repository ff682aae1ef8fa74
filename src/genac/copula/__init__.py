"""What all copulas share: the base class, reflections, Kendall's tau, pseudo-observations."""
