"""Applying rows as an explicit time step."""
