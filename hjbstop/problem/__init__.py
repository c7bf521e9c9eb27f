"""The equation: its domain, controls, coefficients and data."""
