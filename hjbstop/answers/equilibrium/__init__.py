"""Equilibria: paths of prices, densities in the coefficients, and transitions between stationary states."""
