"""Solving for a layer that rows determine implicitly."""
